//! The machine that a report was made on.

use std::hint::black_box;
use std::time::Instant;

use serde::Serialize;
use svrg_kernels::Isa;

use crate::runtime::ensure_memory;
use crate::runtime::{Team, zeros};

/// Far more than one core's share of any last-level cache.
const PROBE_BYTES: usize = 256 << 20;
const PROBE_ROUNDS: usize = 4;

#[derive(Clone, Debug, Serialize)]
pub(super) struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub system: String,
    pub isa: &'static str,
    /// One entry for each thread count that was timed.
    pub bandwidth: Vec<Bandwidth>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Bandwidth {
    pub threads: usize,
    pub bytes_per_second: f64,
}

impl Machine {
    pub fn detect(isa: Isa) -> Self {
        Self {
            cpu: cpu_name().unwrap_or_else(|| "unknown CPU".into()),
            cores: crate::runtime::all_cores(),
            system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
            isa: isa.name(),
            bandwidth: Vec::new(),
        }
    }

    pub fn bandwidth_on(&self, threads: usize) -> Option<f64> {
        self.bandwidth.iter().find(|known| known.threads == threads).map(|known| known.bytes_per_second)
    }

    pub fn measure_bandwidth(&mut self, threads: usize, pin: bool) {
        if self.bandwidth_on(threads).is_none() && ensure_memory(PROBE_BYTES as u128, "the probe").is_ok() {
            self.bandwidth.push(Bandwidth { threads, bytes_per_second: read_bandwidth(PROBE_BYTES, threads, pin) });
        }
    }
}

/// The most bytes a second at which `threads` threads read a buffer of this size, each as one
/// stream or as two, with the fastest kernels that the CPU runs.
pub fn read_bandwidth(bytes: usize, threads: usize, pin: bool) -> f64 {
    let (team, isa) = (Team::new(threads, pin), Isa::fastest());
    let mut buffer = zeros(bytes / 8);
    team.update(&mut buffer, &|_, share| share.fill(1.0));
    let seconds = |round: usize| {
        let began = Instant::now();
        black_box(team.sum(buffer.len(), &|range| {
            let share = &buffer[range];
            let (first, second) = share.split_at(share.len() / 2);
            if round.is_multiple_of(2) { isa.sum(share) } else { isa.inner(first, &second[..first.len()]) }
        }));
        began.elapsed().as_secs_f64()
    };
    bytes as f64 / (0..2 * PROBE_ROUNDS).map(seconds).fold(f64::INFINITY, f64::min)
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
