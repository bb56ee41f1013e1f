//! Any bytes as a LIBLINEAR model, whose reader belongs to the command.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/cli/liblinear"]
mod liblinear {
    mod libc;
    pub mod model_file;
    mod solver;
}

use liblinear::model_file::{ClassOrder, ModelFile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(file) = ModelFile::read(bytes, "model".as_ref()) else { return };
    for order in [ClassOrder::Sorted, ClassOrder::Tiebreak] {
        file.to_model(order).iter().for_each(svrg_fuzz::check_model);
    }
});
