#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| svrg_fuzz::binary(bytes));
