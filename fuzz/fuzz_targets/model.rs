//! Any bytes as a model file.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    svrg::Model::from_bytes(bytes).iter().for_each(svrg_fuzz::check_model);
});
