//! Any bytes as LIBSVM text, and as row weights. Their length chooses the size of the chunks.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let mut options = svrg_fuzz::serial();
    options.format = Some(svrg::TextFormat::Libsvm);
    svrg_fuzz::check_text(text, options, text.len() as u8 % 32);
    let weights = svrg::internal::read_weights(svrg_fuzz::file_of(text)).unwrap_or_default();
    assert!(weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0));
});
