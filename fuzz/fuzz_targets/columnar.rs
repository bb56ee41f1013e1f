#![no_main]

libfuzzer_sys::fuzz_target!(init: svrg::internal::hush_caught_panics(), |bytes: &[u8]| svrg_fuzz::columnar(bytes));
