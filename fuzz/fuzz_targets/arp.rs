#![no_main]

use bierd_fuzz::host::{Protocol, check};

libfuzzer_sys::fuzz_target!(|input: &[u8]| drop(check(Protocol::Arp, input)));
