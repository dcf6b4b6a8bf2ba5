#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    bierd_fuzz::joins::check(input);
});
