//! The progress bar, drawn on standard error if that is a terminal. Otherwise the log gets its messages.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use svrg::{Dataset, Epoch, LabelKind, Loss, Settings};

const STEPS: u64 = 1000;

/// The separate problems of a fit: one for each label, target or class against the rest.
#[derive(Clone, Copy)]
pub struct Problems {
    noun: &'static str,
    pub count: usize,
}

impl Problems {
    /// The settings must name the loss.
    pub fn of(dataset: &Dataset, settings: &Settings) -> Self {
        let classifies = settings.loss.is_some_and(Loss::is_classification);
        let (noun, count) = match dataset.labels().map(|labels| (labels.kind(), labels.names().len())) {
            _ if settings.group_outputs || settings.loss == Some(Loss::Multinomial) => ("", 1),
            Some((LabelKind::Lists | LabelKind::Columns, count)) => {
                (if classifies { "label" } else { "target" }, count)
            }
            Some((_, count @ 3..)) if classifies => ("class", count),
            _ => ("", 1),
        };
        Self { noun, count }
    }

    /// The share of them that is done at an epoch, and the start of a message.
    pub fn place(self, epoch: &Epoch) -> (f64, String) {
        let Self { noun, count } = self;
        let name = if count > 1 { format!("{noun} {} of {count}, ", epoch.problem + 1) } else { String::new() };
        (epoch.problem as f64 / count as f64, name)
    }
}

/// It clears itself when dropped.
pub struct Bar(ProgressBar);

impl Bar {
    pub fn new(quiet: bool) -> Self {
        let target = if quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr_with_hz(10) };
        let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {wide_msg}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        Self(ProgressBar::with_draw_target(Some(STEPS), target).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// `share` runs from 0 to 1. The message is made only if it will be seen.
    pub fn show(&self, share: f64, message: impl FnOnce() -> String) {
        if !self.0.is_hidden() {
            self.0.set_position((share.clamp(0.0, 1.0) * STEPS as f64) as u64);
            self.0.set_message(message());
        } else if self.is_seen() {
            crate::log::show(share.clamp(0.0, 1.0), message());
        }
    }

    pub fn is_seen(&self) -> bool {
        !self.0.is_hidden() || crate::log::interval().is_some()
    }

    /// Shows the problems that are done and the digits of this one's gap that are won, or the budget that is spent if that is nearer its end.
    pub fn show_epoch(&self, epoch: &Epoch, settings: &Settings, problems: Problems, more: &str) {
        let digits = epoch.gap.or(epoch.estimated_error).map_or(0.0, |gap| gap.ln() / settings.tol.min(0.5).ln());
        let seconds = settings.max_seconds.map_or(0.0, |most| epoch.seconds / most);
        let epochs = settings.max_epochs.map_or(0.0, |most| epoch.epoch as f64 / most as f64);
        let passes = if epoch.problem == 0 { epoch.passes / settings.max_passes } else { 0.0 };
        let (done, class) = problems.place(epoch);
        self.show((done + digits.max(epochs).max(passes).min(1.0) / problems.count as f64).max(seconds), || {
            let objective = epoch.objective.map_or(String::new(), |objective| format!(", objective {objective:.6e}"));
            let gap = epoch.gap.map(|gap| format!(", gap {gap:.1e}"));
            let gap = gap.or(epoch.estimated_error.map(|error| format!(", gap about {error:.1e}"))).unwrap_or_default();
            format!("{class}epoch {}, {:.1} passes{gap}{objective}{more}", epoch.epoch, epoch.passes)
        });
    }

    /// Prints a line without tearing the bar.
    pub fn note(&self, line: &str) {
        self.0.suspend(|| note!("{line}"));
    }
}
