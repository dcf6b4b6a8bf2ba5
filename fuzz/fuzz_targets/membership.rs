#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| drop(bierd_fuzz::membership::check(input)));
