//! `svrg liblinear`: LIBLINEAR's flags, model files and output, translated to and from the library.
//!
//! Its conventions (summed losses, labels in order of appearance, a penalised bias feature, C's
//! random numbers) end in this folder. Its model files are the library's to read.

mod arguments;

mod predict;
mod problem;
mod rand;
mod train;
mod validation;

use std::ffi::OsString;
use std::path::Path;

use clap::Subcommand;

use crate::exit::{Exit, Failure, Outcome};

#[derive(Subcommand)]
pub enum Program {
    /// In place of LIBLINEAR's `train`: [options] training_set_file [model_file]
    Train(Words),
    /// In place of LIBLINEAR's `predict`: [options] test_file model_file output_file
    Predict(Words),
}

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Words {
    /// LIBLINEAR's options and files; --help lists them
    #[arg(allow_hyphen_values = true, trailing_var_arg = true, value_hint = clap::ValueHint::FilePath)]
    words: Vec<OsString>,
}

impl Program {
    /// The program that a link of LIBLINEAR's name to this command stands for.
    pub fn by_own_name() -> Option<Self> {
        let mut words = std::env::args_os();
        let program = match Path::new(&words.next()?).file_stem()?.to_str()? {
            "train" | "liblinear-train" => Program::Train,
            "predict" | "liblinear-predict" => Program::Predict,
            _ => return None,
        };
        Some(program(Words { words: words.collect() }))
    }
}

/// As in LIBLINEAR, every failure has status 1, and a wrong command line prints the usage.
pub fn run(program: Program) -> Outcome {
    let (Program::Train(Words { words }) | Program::Predict(Words { words })) = &program;
    let usage = if matches!(program, Program::Train(_)) { arguments::TRAIN_USAGE } else { arguments::PREDICT_USAGE };
    if words.first().is_some_and(|word| word == "--help" || word == "-h") {
        say!("{usage}")?;
        return Ok(Exit::Done);
    }
    let parsed = match program {
        Program::Train(_) => arguments::Train::parse(words).map(|arguments| train::run(&arguments)),
        Program::Predict(_) => arguments::Predict::parse(words).map(|arguments| predict::run(&arguments)),
    };
    match parsed {
        Ok(Ok(()) | Err(Failure::ClosedPipe)) => return Ok(Exit::Done),
        Ok(Err(Failure::Interrupted)) => return Err(Failure::Interrupted),
        Ok(Err(Failure::Usage(cause) | Failure::Failed(cause))) => note!("ERROR: {cause}"),
        Err(cause) => {
            note!("{cause}");
            let _ = say!("{usage}");
        }
    }
    Ok(Exit::Failed)
}
