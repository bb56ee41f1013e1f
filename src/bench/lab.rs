//! Runs trials, and keeps what they gave.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use svrg_kernels::Isa;

use super::case::Case;
use super::ceilings::Ceilings;
use super::machine::Machine;
use super::measurement::Measurement;
use super::protocol::{Limits, Protocol};
use super::report::{FILES, Results, Section};
use super::run::Runner;
use super::trial::Trial;
use crate::error::{Error, Result};
use crate::fit::{Examples, Penalty, Settings};
use crate::io::check_writable;
use crate::runtime::{Watch, is_interrupted, tell};

/// The files are rewritten this often, so that even a killed process leaves most of its work.
const SAVE_INTERVAL: Duration = Duration::from_secs(10);

/// A trial none of whose runs takes so many seconds is timed so many times on each seed.
const QUICK_SECONDS: f64 = 1.0;
const TIMINGS: usize = 3;

/// One experiment in progress. It tells whoever watches of each run as it starts, off the clock.
pub struct Lab {
    protocol: Protocol,
    folder: PathBuf,
    saved: Instant,
    /// How many trials there will be, where that is known.
    planned: Option<usize>,
    pub(super) results: Results,
}

impl Lab {
    /// Makes the folder, and fails at once if it cannot be written. `command` is for the record.
    pub fn open(folder: &Path, command: String, protocol: Protocol) -> Result<Self> {
        protocol.validate()?;
        let isa = Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))?;
        std::fs::create_dir_all(folder).map_err(Error::io(folder))?;
        FILES.iter().try_for_each(|file| check_writable(folder.join(file)))?;
        let results = Results::new(command, protocol.settings.seed, Machine::detect(isa));
        Ok(Self { protocol, folder: folder.into(), saved: Instant::now(), planned: None, results })
    }

    /// Runs an experiment and writes its files. What it finished before an error is written too.
    pub fn conduct(mut self, experiment: impl FnOnce(&mut Self) -> Result<()>) -> Result<Results> {
        let outcome = Watch::default().over(|| experiment(&mut self));
        let outcome = outcome.or_else(|error| if matches!(error, Error::Interrupted) { Ok(()) } else { Err(error) });
        self.results.complete = outcome.is_ok() && !is_interrupted();
        self.results.machine.note_load();
        if !self.results.measurements.is_empty() {
            self.results.write(&self.folder)?;
        }
        outcome.map(|()| self.results)
    }

    /// Names the experiment, and fills in what the protocol leaves open. Only the last ε is timed.
    pub(super) fn begin(&mut self, name: &'static str, introduction: String, usual: Limits) {
        let (results, limits) = (&mut self.results, self.protocol.limits(usual));
        (results.experiment, results.introduction, results.limits) = (name, introduction, limits);
        results.epsilons = vec![limits.last_epsilon()];
    }

    /// Times every ε of the ladder for the trials of some cases, all in turn, and measures the hardware's limits for them.
    pub(super) fn time_in_full(&mut self, groups: &[(&Case, &[Trial])]) -> Result<Vec<Vec<Rc<Measurement>>>> {
        self.results.epsilons = self.results.limits.ladder();
        let all =
            Vec::from_iter(groups.iter().flat_map(|&(case, trials)| trials.iter().map(move |trial| (case, trial))));
        self.planned = Some(self.results.measurements.len() + all.len());
        tell("measuring the hardware's limits", None);
        for (case, trial) in all.iter().take_while(|_| !is_interrupted()) {
            let (machine, threads) = (&mut self.results.machine, trial.threads.unwrap_or(case.settings.thread_count()));
            if machine.ceilings(case.facts.id, threads).is_none() {
                machine.bandwidth.extend(Ceilings::measure(&case.facts, threads, case.settings.pin));
            }
        }
        let mut measured = self.in_turns(&all, TIMINGS)?.into_iter();
        Ok(groups.iter().map(|(_, trials)| measured.by_ref().take(trials.len()).collect()).collect())
    }

    /// The problem under each λ₂ of a list, or else as it is. They are fewer once interrupted.
    pub(super) fn cases<'d>(
        &mut self,
        data: &str,
        examples: Examples<'d>,
        penalties: &[Penalty],
    ) -> Result<Vec<Case<'d>>> {
        let settings = self.settings().clone();
        let penalties = if penalties.is_empty() { &[settings.penalty] } else { penalties };
        let case = |&penalty| self.case(data, examples, &Settings { penalty, ..settings.clone() }).transpose();
        penalties.iter().map_while(case).collect()
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.protocol.settings
    }

    /// It counts only until an experiment has begun.
    pub(super) fn protocol(&mut self) -> &mut Protocol {
        &mut self.protocol
    }

    pub(super) fn limits(&self) -> Limits {
        self.results.limits
    }

    /// Finds the optimum of a problem. `None` once interrupted.
    pub(super) fn case<'d>(
        &mut self,
        data: &str,
        examples: Examples<'d>,
        settings: &Settings,
    ) -> Result<Option<Case<'d>>> {
        if is_interrupted() {
            return Ok(None);
        }
        tell("solving for F*", None);
        let name = (self.results.problems.len(), data);
        let case = Case::solve(name, examples, settings, self.limits().last_epsilon())?;
        self.results.problems.extend(case.iter().map(|case| case.facts.clone()));
        Ok(case)
    }

    /// Fails if the trial's method refuses the problem.
    pub(super) fn admit(&self, case: &Case, trial: &Trial) -> Result<()> {
        if is_interrupted() { Ok(()) } else { self.runner(case, trial).fit(self.results.seed, 0.0).map(drop) }
    }

    /// Runs each trial on each seed. The trials take turns, so that a machine whose speed drifts
    /// favours none. If it is interrupted, it gives the first few, or all with fewer seeds.
    pub(super) fn measure_all(&mut self, case: &Case, trials: &[Trial]) -> Result<Vec<Rc<Measurement>>> {
        self.in_turns(&Vec::from_iter(trials.iter().map(|trial| (case, trial))), 1)
    }

    /// A trial whose runs are quick is timed so many times on each seed.
    fn in_turns(&mut self, trials: &[(&Case, &Trial)], timings: usize) -> Result<Vec<Rc<Measurement>>> {
        let (first, seeds) = (self.results.measurements.len(), self.limits().seeds);
        for (round, (place, &(case, trial))) in
            (0..seeds * timings).flat_map(|round| std::iter::repeat(round).zip((first..).zip(trials)))
        {
            let is_quick = || self.results.measurements[place].runs.iter().all(|run| run.seconds < QUICK_SECONDS);
            if !is_interrupted() && (round == 0 || !trial.is_candidate) && (round < seeds || is_quick()) {
                self.add_run(
                    (case, trial),
                    place,
                    self.results.seed.wrapping_add((round % seeds) as u64),
                    round >= seeds,
                )?;
            }
        }
        Ok(self.results.measurements[first..].to_vec())
    }

    fn runner<'r>(&'r self, case: &'r Case, trial: &'r Trial) -> Runner<'r> {
        Runner { case, trial, limits: self.limits(), epsilons: &self.results.epsilons }
    }

    /// Adds a run to the measurement at `place`, or starts it.
    fn add_run(&mut self, (case, trial): (&Case, &Trial), place: usize, seed: u64, is_repeat: bool) -> Result<()> {
        let of_all = self.planned.map_or(String::new(), |planned| format!(" of {planned}"));
        let (number, label, title) = (place + 1, &trial.label, case.facts.title());
        tell(
            &format!(
                "trial {number}{of_all}: {label} on {title}, seed {seed}{}",
                if is_repeat { " again" } else { "" }
            ),
            None,
        );
        let Some((run, report)) = self.runner(case, trial).run(seed)? else { return Ok(()) };
        let (ceilings, all) =
            (self.results.machine.ceilings(case.facts.id, report.threads), &mut self.results.measurements);
        let earlier = (place < all.len()).then(|| Rc::unwrap_or_clone(all.remove(place)));
        let mut runs = earlier.map_or_else(Default::default, |earlier| [earlier.runs, earlier.repeats]);
        runs[usize::from(is_repeat)].push(run);
        all.insert(place, Rc::new(Measurement::new(&case.facts, trial, &report, runs, ceilings)));
        if self.saved.elapsed() > SAVE_INTERVAL {
            self.results.write(&self.folder)?;
            self.saved = Instant::now();
        }
        Ok(())
    }

    /// Starts the part of the report on a case.
    pub(super) fn section(&self, case: &Case) -> Section {
        Section::new(case.facts.title(), case.facts.describe(self.limits().last_epsilon()))
    }

    /// Adds a section to the report. One that was cut short keeps its figures, but judges nothing.
    pub(super) fn publish(&mut self, mut section: Section) {
        if is_interrupted() {
            section.findings.clear();
        }
        self.results.sections.push(section);
    }
}
