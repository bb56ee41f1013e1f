//! Writing a file leaves the old one whole until the new one is.

use std::fs;
use std::io;

use svrg::internal::{check_writable, write_atomically};

use crate::support::*;

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = Folder::new();
    let path = folder.file("model", "old");
    let failed = write_atomically(&path, |out| {
        out.write_all(&[0; 200_000])?;
        assert_eq!(fs::read(&path)?, b"old");
        Err::<(), _>(io::Error::other(svrg::Error::Limit("too much".into())))
    });
    assert!(matches!(failed, Err(svrg::Error::Limit(_))));
    assert_eq!((fs::read(&path).unwrap(), folder.names()), (b"old".to_vec(), vec!["model".to_owned()]));
}

#[test]
fn a_finished_file_is_kept_if_its_rename_is_refused() {
    let folder = Folder::new();
    let path = folder.path("model");
    let error = write_atomically(&path, |out| fs::create_dir(&path).and_then(|()| out.write_all(b"new"))).unwrap_err();
    assert_eq!(svrg::internal::kept_as(&error), Some(&*folder.path("model.saved")));
    assert_refused(Err::<(), _>(error), &["could not be replaced", "model.saved"]);
    assert_eq!((fs::read(folder.path("model.saved")).unwrap(), folder.names().len()), (b"new".to_vec(), 2));
}

#[test]
fn a_hopeless_path_is_known_in_advance() {
    let folder = Folder::new();
    assert_refused(check_writable(folder.path("no/such")), &["no/such"]);
    assert_refused(check_writable(folder.path("")), &["is a folder"]);
    check_writable(folder.path("fine")).unwrap();
    assert!(folder.names().is_empty());
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let (target, link) = (folder.file("target", "old"), folder.path("link"));
    let mode = |name| fs::metadata(folder.path(name)).unwrap().permissions().mode() & 0o777;
    write_atomically(folder.path("new"), |out| out.write_all(b"new")).unwrap();
    assert_eq!(mode("new"), mode("target"));
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("target", &link).unwrap();
    write_atomically(&link, |out| out.write_all(b"new")).unwrap();
    assert!(link.is_symlink());
    assert_eq!((fs::read(&target).unwrap(), mode("target")), (b"new".to_vec(), 0o640));
    symlink("loop", folder.path("loop")).unwrap();
    assert_refused(check_writable(folder.path("loop")), &["symbolic links"]);
}

#[cfg(unix)]
#[test]
fn a_named_pipe_is_written_and_not_replaced() {
    let folder = Folder::new();
    let pipe = folder.path("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::thread::scope(|scope| {
        let listener = scope.spawn(|| fs::read(&pipe).unwrap());
        write_atomically(&pipe, |out| out.write_all(b"through")).unwrap();
        assert_eq!(listener.join().unwrap(), b"through");
    });
    assert!(!pipe.is_file());
}
