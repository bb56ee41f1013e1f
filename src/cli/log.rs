//! A plain line at intervals, for a job whose standard error is a file or a pipe. A thread of its own writes it, so a long
//! epoch or a slow disk does not silence it.

use std::io::IsTerminal;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::wording::digits;

/// The time left is not guessed from less of the work than this.
const LEAST_SHARE: f64 = 0.02;

struct State {
    stage: &'static str,
    began: Instant,
    /// The share of the stage that is done, since this much of it was at this time.
    share: f64,
    first: Option<(f64, Instant)>,
    message: String,
    every: Duration,
}

/// `None` unless there is a log.
static STATE: Mutex<Option<State>> = Mutex::new(None);

fn with<T>(work: impl FnOnce(&mut State) -> T) -> Option<T> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner).as_mut().map(work)
}

impl State {
    fn line(&self) -> String {
        let pace = self.first.filter(|(first, _)| self.share - first >= LEAST_SHARE);
        let left = pace.map(|(first, since)| since.elapsed().as_secs_f64() * (1.0 - self.share) / (self.share - first));
        let left = left.map_or(String::new(), |left| format!(", about {} s left", digits(left, 2)));
        let message = if self.message.is_empty() { String::new() } else { format!("{}, ", self.message) };
        format!("{}: {message}{:.1} s{left}", self.stage, self.began.elapsed().as_secs_f64())
    }
}

/// With an interval of 0, each change gets a line.
pub fn start(every: Duration) {
    if std::io::stderr().is_terminal() {
        return;
    }
    let state =
        State { stage: "reading", began: Instant::now(), share: 0.0, first: None, message: String::new(), every };
    *STATE.lock().unwrap_or_else(PoisonError::into_inner) = Some(state);
    let write = move || {
        while !every.is_zero() {
            std::thread::sleep(every);
            with(|state| note!("{}", state.line()));
        }
    };
    // A process that can have no more threads only lacks its log.
    let _ = std::thread::Builder::new().stack_size(1 << 16).spawn(write);
}

pub fn stop() {
    *STATE.lock().unwrap_or_else(PoisonError::into_inner) = None;
}

/// `None` unless there is a log.
pub fn interval() -> Option<Duration> {
    with(|state| state.every)
}

pub fn enter(stage: &'static str) {
    with(|state| (state.stage, state.share, state.first, state.message) = (stage, 0.0, None, String::new()));
}

pub fn show(share: f64, message: String) {
    with(|state| {
        (state.share, state.message) = (share, message);
        state.first.get_or_insert((share, Instant::now()));
        state.every.is_zero().then(|| note!("{}", state.line()));
    });
}
