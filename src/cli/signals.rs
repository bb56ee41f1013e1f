//! The command's signal handlers. Where one cannot be installed, the signal keeps its usual effect.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

use signal_hook::consts::*;
use signal_hook::low_level;

use crate::exit::Exit;

/// The signals that ask a process to finish, which a fit answers with its best model.
const REQUESTS: &[c_int] = &[
    SIGINT,
    SIGTERM,
    #[cfg(unix)]
    SIGHUP,
    #[cfg(unix)]
    SIGXCPU,
];

static IS_CATCHING: AtomicBool = AtomicBool::new(false);
/// The first request that was caught, or 0.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// Sees to it that no signal that ends the process leaves a temporary file.
#[cfg(unix)]
pub fn install() {
    // A write past `ulimit -f` then fails as on a full disk.
    let _ = signal_hook::flag::register(SIGXFSZ, Default::default());
    let others = [SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM];
    REQUESTS.iter().chain(&others).filter(|&&signal| has_default_effect(signal)).for_each(|&signal| handle(signal));
    // SAFETY: the handler uses an atomic and calls that are safe in one. It must come in place of the runtime's,
    // which would let a second thread's fault end the process in silence.
    unsafe { libc::signal(SIGBUS, on_lost_page as extern "C" fn(c_int) as libc::sighandler_t) };
}

/// A page of a mapped file that cannot be read raises SIGBUS, in every thread that needs it.
#[cfg(unix)]
extern "C" fn on_lost_page(signal: c_int) {
    static IS_TOLD: AtomicBool = AtomicBool::new(false);
    while IS_TOLD.swap(true, SeqCst) {
        std::hint::spin_loop();
    }
    svrg::internal::remove_drafts();
    svrg::internal::with_mapped_names(|names| {
        for text in [
            "error: ",
            names,
            ": the mapped file can no longer be read; it was cut short, or its disk or share failed\n",
        ] {
            // SAFETY: the pointer and the length are those of a string.
            unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
        }
        low_level::exit(Exit::Failed as c_int)
    });
    let _ = low_level::emulate_default_handler(signal);
}

#[cfg(not(unix))]
pub fn install() {}

/// Not so if it is ignored, as under `nohup`, or already handled.
#[cfg(unix)]
fn has_default_effect(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills in the old.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL
    }
}

/// Installs the handler of a signal, unless that has been done.
fn handle(signal: c_int) {
    static HANDLED: std::sync::Mutex<Vec<c_int>> = std::sync::Mutex::new(Vec::new());
    if let Ok(mut handled) = HANDLED.lock()
        && !handled.contains(&signal)
    {
        handled.push(signal);
        // SAFETY: `answer` uses atomics and calls that are safe in a signal handler, and cannot panic.
        let _ = unsafe { low_level::register(signal, move || answer(signal)) };
    }
}

fn answer(signal: c_int) {
    let is_caught = IS_CATCHING.load(SeqCst) && REQUESTS.contains(&signal);
    // `timeout` and Slurm send SIGTERM more than once, so only Ctrl-C insists.
    if is_caught && (CAUGHT.compare_exchange(0, signal, SeqCst, SeqCst).is_ok() || signal != SIGINT) {
        return;
    }
    #[cfg(unix)]
    svrg::internal::remove_drafts();
    if !is_caught {
        let _ = low_level::emulate_default_handler(signal);
    }
    low_level::exit(status_after(signal));
}

/// From now on a request to finish only makes the returned function true. Ctrl-C after that ends the process.
pub fn catch_interrupt() -> impl Fn() -> bool + Send + Sync {
    IS_CATCHING.store(true, SeqCst);
    // A script's background job starts with SIGINT ignored, and can be interrupted all the same.
    [SIGINT, SIGTERM].into_iter().for_each(handle);
    || CAUGHT.load(SeqCst) != 0
}

/// The process's exit status. An interruption gives the one that a shell would for its signal.
pub fn status_of(exit: Exit) -> u8 {
    match CAUGHT.load(SeqCst) {
        signal @ 1.. if exit == Exit::Interrupted => status_after(signal) as u8,
        _ => exit as u8,
    }
}

fn status_after(signal: c_int) -> c_int {
    128 + signal
}
