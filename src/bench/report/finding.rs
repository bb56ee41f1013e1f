//! Claims, how each fared on one problem, and how on all.

use serde::Serialize;

/// Who makes a claim, and how widely.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    /// A paper, of every problem.
    Always,
    /// A paper, of many problems. That is taken to mean at least half.
    Often,
    /// No paper: it is a further question of this project's.
    Ours,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(in crate::bench) struct Claim {
    /// The same words on every problem, as they are what a tally is kept by.
    #[serde(rename = "claim")]
    words: String,
    kind: Kind,
}

/// A claim, put to the test on one problem.
#[derive(Serialize)]
pub(in crate::bench) struct Finding {
    #[serde(flatten)]
    pub claim: Claim,
    /// `None` where the runs cannot tell, or the paper exempts the problem.
    pub held: Option<bool>,
    /// The figure that decides it.
    pub value: f64,
    pub evidence: String,
}

impl Claim {
    pub fn always(words: impl Into<String>) -> Self {
        Self { words: words.into(), kind: Kind::Always }
    }

    pub fn often(words: impl Into<String>) -> Self {
        Self { words: words.into(), kind: Kind::Often }
    }

    pub fn ours(words: impl Into<String>) -> Self {
        Self { words: words.into(), kind: Kind::Ours }
    }

    /// A `value` that is not a number decides nothing.
    pub fn judged(self, value: f64, holds: bool, evidence: String) -> Finding {
        Finding { claim: self, held: (!value.is_nan()).then_some(holds), value, evidence }
    }
}

impl Finding {
    /// One problem can refute only what a paper says of all.
    pub(super) fn verdict(&self) -> &'static str {
        match (self.held, self.claim.kind) {
            (None, _) => "undecided",
            (Some(true), Kind::Always) => "held",
            (Some(false), Kind::Always) => "failed",
            (Some(true), _) => "yes",
            (Some(false), _) => "no",
        }
    }

    pub(super) fn statement(&self) -> String {
        format!("{}{}", if self.claim.kind == Kind::Ours { "beyond the paper, " } else { "" }, self.claim.words)
    }
}

/// A sentence for each claim, the paper's before ours.
pub(super) fn tallies(findings: &[&Finding]) -> Vec<String> {
    let mut claims: Vec<&Claim> = Vec::new();
    for finding in findings {
        if !claims.contains(&&finding.claim) {
            claims.push(&finding.claim);
        }
    }
    claims.sort_by_key(|claim| claim.kind == Kind::Ours);
    let tally = |claim: &Claim| {
        let verdicts = || findings.iter().filter(|finding| finding.claim == *claim).filter_map(|finding| finding.held);
        let (held, cases) = (verdicts().filter(|&held| held).count(), verdicts().count());
        let verdict = match claim.kind {
            _ if cases == 0 => return format!("Undecided: {}.", claim.words),
            Kind::Ours => "Beyond the paper",
            Kind::Often if 2 * held >= cases => "Held",
            Kind::Always if held == cases => "Held",
            Kind::Always if held > 0 => "Held in part",
            _ => "Failed",
        };
        let scope = if claim.kind == Kind::Often { "; the paper says often" } else { "" };
        format!("{verdict}: {} ({held} of {cases} case{}{scope}).", claim.words, if cases == 1 { "" } else { "s" })
    };
    claims.into_iter().map(tally).collect()
}

#[test]
fn a_claim_is_judged_as_widely_as_it_was_made() {
    let claims = [Claim::ours("c"), Claim::often("a"), Claim::always("b")];
    let of = |holds: &[bool]| {
        let each = holds.iter().flat_map(|&holds| claims.clone().map(|claim| claim.judged(1.0, holds, String::new())));
        tallies(&each.collect::<Vec<_>>().iter().collect::<Vec<_>>()).join(" ")
    };
    assert_eq!(
        of(&[true, false]),
        "Held: a (1 of 2 cases; the paper says often). Held in part: b (1 of 2 cases). Beyond the paper: c (1 of 2 cases)."
    );
    assert!(of(&[true, false, false]).starts_with("Failed: a") && of(&[false]).contains("Failed: b"));
}
