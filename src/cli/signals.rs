//! The command's signal handlers. Where one cannot be installed, the signal keeps its usual effect.
//!
//! A request to finish ends the process at once, unless a fit is under way whose best model can be saved.

use std::ffi::c_int;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};

use signal_hook::consts::*;
use signal_hook::low_level;

use crate::exit::Exit;

/// The signals that ask a process to finish.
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
pub fn install() {
    #[cfg(unix)]
    {
        // A write past `ulimit -f` then fails as on a full disk.
        let _ = signal_hook::flag::register(SIGXFSZ, Default::default());
        let others = [SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM];
        REQUESTS.iter().chain(&others).filter(|&&signal| has_default_effect(signal)).for_each(|&signal| handle(signal));
        // SAFETY: the handler neither allocates nor takes a lock. It must come in place of the runtime's, which would
        // let a second thread's fault end the process in silence.
        unsafe { libc::signal(SIGBUS, on_lost_page as extern "C" fn(c_int) as libc::sighandler_t) };
    }
}

/// A page of a mapped file that cannot be read raises SIGBUS, in every thread that needs it.
#[cfg(unix)]
extern "C" fn on_lost_page(signal: c_int) {
    let cause = "the mapped file can no longer be read; it was cut short, or its disk or share failed";
    svrg::internal::with_mapped_names(|names| crate::fatal::fail(format_args!("{names}: {cause}")));
    die_of(signal);
}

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
    if !is_caught || CAUGHT.compare_exchange(0, signal, SeqCst, SeqCst).is_err() && signal == SIGINT {
        die_of(signal);
    }
}

/// Ends the process as the signal would have. The first process of a container cannot die so, and only exits.
fn die_of(signal: c_int) -> ! {
    #[cfg(unix)]
    {
        svrg::internal::remove_drafts();
        // SAFETY: all zeros is the empty set, and these calls are safe in a signal handler.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::pthread_sigmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
            libc::raise(signal);
        }
    }
    low_level::exit(128 + signal)
}

/// From now on a request to finish only makes [`is_requested`] true. Ctrl-C after that ends the process.
pub fn catch_requests() {
    IS_CATCHING.store(true, SeqCst);
    // A script's background job starts with SIGINT ignored, and can be interrupted all the same.
    [SIGINT, SIGTERM].into_iter().for_each(handle);
}

/// All that was to be saved has been, so a request ends the process again. One that is only repeated still does not.
pub fn stop_catching() {
    IS_CATCHING.store(is_requested(), SeqCst);
}

pub fn is_requested() -> bool {
    CAUGHT.load(SeqCst) != 0
}

/// For a process whose request has been answered by another.
#[cfg(feature = "mpi")]
pub fn forget_request() {
    CAUGHT.store(0, SeqCst);
}

/// The process's exit status. After a request it is the one that a shell gives for that signal, unless there was a
/// failure. A shell stops its script only if the command has really died of Ctrl-C.
pub fn status_of(exit: Exit) -> u8 {
    match CAUGHT.load(SeqCst) {
        signal if signal == 0 || matches!(exit, Exit::Failed | Exit::Usage) => exit as u8,
        SIGINT => die_of(SIGINT),
        signal => 128 + signal as u8,
    }
}
