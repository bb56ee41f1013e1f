//! A page of a mapped file that cannot be read raises SIGBUS, which no exception can be made of.

use std::ffi::c_int;
use std::io::{Cursor, Write};

/// Sees to it that the process names its mapped files as it dies, unless something else handles that signal.
pub fn report_it() {
    // SAFETY: all zeros is a valid `sigaction`, and the handler makes only calls that are safe in one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        if libc::sigaction(libc::SIGBUS, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL {
            libc::signal(libc::SIGBUS, on_lost_page as extern "C" fn(c_int) as libc::sighandler_t);
        }
    }
}

extern "C" fn on_lost_page(signal: c_int) {
    svrg::internal::with_mapped_names(|names| {
        let mut line = Cursor::new([0; 8192]);
        let _ =
            writeln!(line, "svrg: {names}: a mapped file can no longer be read; it was cut short, or its disk failed");
        // SAFETY: the buffer holds that many bytes.
        unsafe { libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), line.position() as usize) };
    });
    // SAFETY: both calls are safe in a signal handler.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
