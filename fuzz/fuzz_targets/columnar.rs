//! Any bytes as a Parquet or an Arrow file.

#![no_main]

use svrg::Missing;

libfuzzer_sys::fuzz_target!(init: svrg::internal::hush_caught_panics(), |bytes: &[u8]| {
    let mut options = svrg_fuzz::serial();
    options.missing = [Missing::Error, Missing::Mean, Missing::Drop][bytes.len() % 3];
    options.header = Some(true);
    svrg_fuzz::read_and_check(svrg_fuzz::file_of(bytes), &options);
});
