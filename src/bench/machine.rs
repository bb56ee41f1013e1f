//! The machine that a report was made on.

use std::time::Instant;

use serde::Serialize;
use svrg_kernels::Isa;

use super::ceilings::{Ceilings, arithmetic};
use crate::runtime::Team;

/// A machine is busy if others take so many cores.
const BUSY: f64 = 0.25;

#[derive(Clone, Debug, Serialize)]
pub(super) struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub system: String,
    pub isa: &'static str,
    /// One entry for each problem and thread count that was timed.
    pub bandwidth: Vec<Ceilings>,
    /// One core's, by which two runs on one machine show how its speed has drifted.
    pub multiply_adds_per_second: f64,
    /// The cores that other work, or other guests of the host, took on average during the experiment. Linux only.
    pub other_load: Option<f64>,
    #[serde(skip)]
    began: (Instant, Option<f64>),
}

/// The seconds that all cores have spent on anything but this process.
fn seconds_of_others() -> Option<f64> {
    let ticks = |text: &str| Vec::from_iter(text.split_whitespace().map(|word| word.parse::<f64>().unwrap_or(0.0)));
    let [all, own] = ["/proc/stat", "/proc/self/stat"].map(|path| std::fs::read_to_string(path).ok());
    let (all, own) = (ticks(all?.lines().next()?), ticks(own?.rsplit_once(')')?.1));
    // User, nice, system and stolen time; and the process's user and system time. A tick is a hundredth of a second.
    Some((all.get(1..=3)?.iter().sum::<f64>() + all.get(8)? - own.get(11..=12)?.iter().sum::<f64>()) / 100.0)
}

impl Machine {
    pub fn detect(isa: Isa) -> Self {
        Self {
            cpu: cpu_name().unwrap_or_else(|| "unknown CPU".into()),
            cores: crate::runtime::all_cores(),
            system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
            isa: isa.name(),
            bandwidth: Vec::new(),
            multiply_adds_per_second: arithmetic(&Team::new(1, false)),
            other_load: None,
            began: (Instant::now(), seconds_of_others()),
        }
    }

    pub fn ceilings(&self, problem: usize, threads: usize) -> Option<&Ceilings> {
        self.bandwidth.iter().find(|known| (known.problem, known.threads) == (problem, threads))
    }

    /// Ticks are too coarse to tell of less than half a second.
    pub fn note_load(&mut self) {
        let (seconds, taken) = (self.began.0.elapsed().as_secs_f64(), seconds_of_others().zip(self.began.1));
        self.other_load = taken.filter(|_| seconds > 0.5).map(|(now, before)| ((now - before) / seconds).max(0.0));
    }

    pub fn warning(&self) -> Option<String> {
        let load = self.other_load.filter(|&load| load > BUSY)?;
        Some(format!(
            "The machine was busy: other work took {load:.1} cores on average, so the seconds are less sure than their intervals say."
        ))
    }
}

fn cpu_name() -> Option<String> {
    if cfg!(target_os = "macos") {
        let answer = std::process::Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"]).output().ok()?;
        return Some(String::from_utf8(answer.stdout).ok()?.trim().into());
    }
    let Ok(info) = std::fs::read_to_string("/proc/cpuinfo") else { return std::env::var("PROCESSOR_IDENTIFIER").ok() };
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let name = field("model name")?;
    // Virtual machines often give no more than the brand, and the family then tells the generation.
    Some(match (field("cpu family"), field("model")) {
        (Some(family), Some(model)) => format!("{name} (family {family}, model {model})"),
        _ => name.into(),
    })
}
