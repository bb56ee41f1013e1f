//! The files that a command writes: checks before any long work, and a way out after it.

use std::path::{Path, PathBuf};

pub use svrg::internal::is_standard_output;
use svrg::internal::{check_writable, is_binary, kept_as, spare_names, write_atomically};
use svrg::{Model, Status, Trained};

use crate::exit::Failure;

const MANY_WEIGHTS: usize = 20_000_000;

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-" || path.as_os_str() == "/dev/stdin"
}

/// Refuses outputs that cannot be written, that are among the inputs, or that are one file twice.
pub fn check_outputs(outputs: &[&Path], inputs: &[&Path]) -> Result<(), Failure> {
    for (place, &output) in outputs.iter().enumerate() {
        if is_standard_output(output) {
            continue;
        }
        if inputs
            .iter()
            .any(|&input| same_file(if is_standard_input(input) { "/dev/stdin".as_ref() } else { input }, output))
        {
            return Err(Failure::Usage(format!("{} is an input, and would be overwritten", output.display())));
        }
        if outputs[..place].iter().any(|&earlier| same_file(earlier, output)) {
            return Err(Failure::Usage(format!("{} is named for two different outputs", output.display())));
        }
        check_writable(output)?;
    }
    Ok(())
}

/// Saves a finished model. If its path has become unusable, it goes under a spare name beside that
/// path or else among the temporary files, and the error says where.
pub fn save_model(path: &Path, save: impl Fn(&Path) -> svrg::Result<()>) -> Result<(), Failure> {
    let Err(error) = save(path) else { return Ok(()) };
    if kept_as(&error).is_some()
        || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
        || is_standard_output(path)
    {
        return Err(error.into());
    }
    let elsewhere = std::env::temp_dir().join(named_after(path, ""));
    let free = |path| spare_names(path).find(|spare| spare.symlink_metadata().is_err());
    Err(match [path, &elsewhere].into_iter().filter_map(free).find(|spare| save(spare).is_ok()) {
        Some(spare) => Failure::Failed(format!("{error}; the model is saved as {}", spare.display())),
        None => error.into(),
    })
}

/// The same for one of our own, in the format that its path asks for.
fn save_own(path: &Path, model: &Model) -> Result<(), Failure> {
    if !is_binary(path) && model.weight_table().count_nonzeros() > MANY_WEIGHTS {
        note!("note: so many weights are slow as JSON; a name that ends in .svrg gets a binary model");
    }
    save_model(path, |place| write_atomically(place, |out| model.write_for(path, out)))
}

/// Where the work of an interrupted job goes, which is beside a finished file and never in its place.
pub fn beside_finished(path: &Path, is_finished: impl FnOnce() -> bool) -> PathBuf {
    if is_standard_output(path) || !path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) || !is_finished()
    {
        return path.to_owned();
    }
    let mut ending = std::ffi::OsString::from("interrupted");
    path.extension().into_iter().for_each(|own| ending.extend([".".as_ref(), own]));
    path.with_extension(ending)
}

/// Saves the model of a fit, unless that has diverged, and returns where.
pub fn save_trained(path: &Path, Trained { model, report, .. }: &Trained) -> Result<Option<PathBuf>, Failure> {
    let is_finished = || {
        let earlier = Model::load(path).ok().and_then(|earlier| earlier.provenance);
        earlier.is_none_or(|fit| !["interrupted", "unfinished"].contains(&fit.status.as_str()))
    };
    let place = match report.status {
        Status::Diverged => return Ok(None),
        Status::Interrupted => beside_finished(path, is_finished),
        _ => path.to_owned(),
    };
    crate::log::enter("writing");
    save_own(&place, model)?;
    if place != path {
        note!("warning: {} is left as it was, and the unfinished model is in {}", path.display(), place.display());
    }
    Ok(Some(place))
}

/// The data's name with a suffix, in the current folder.
pub fn named_after(data: &Path, suffix: &str) -> PathBuf {
    let mut name = data.file_name().filter(|_| !is_standard_input(data)).unwrap_or("stdin".as_ref()).to_owned();
    name.push(suffix);
    name.into()
}

/// Whether two names lead to one ordinary file, be it there already or not.
pub fn same_file(a: &Path, b: &Path) -> bool {
    let is_special = a.metadata().is_ok_and(|metadata| !metadata.is_file());
    !is_special && resolved(a).is_some_and(|a| Some(a) == resolved(b))
}

fn resolved(path: &Path) -> Option<PathBuf> {
    let in_folder = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder)
}
