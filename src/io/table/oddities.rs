//! What was odd in the rows that have been coded.

use std::collections::BTreeMap;

use crate::io::message::{Notes, counted, quote};
use crate::io::spelling::missing::Missing;

/// The columns that a note names.
const MOST_NAMED: usize = 8;

#[derive(Default)]
pub(super) struct Oddities {
    pub filled: u64,
    pub dropped: u64,
    /// By whether they got the feature of the rare values, and by their term's first feature: its name, and their count.
    unseen: BTreeMap<(bool, usize, usize), (String, u64)>,
    first_unseen: Option<String>,
}

impl Oddities {
    pub fn count_unseen(&mut self, text: &str, term: &crate::io::dataset::terms::Term, is_pooled: bool) {
        self.unseen.entry((is_pooled, term.first, term.column)).or_insert_with(|| (term.name.to_string(), 0)).1 += 1;
        if !is_pooled {
            self.first_unseen.get_or_insert_with(|| format!("{} in column {}", quote(text), quote(&*term.name)));
        }
    }

    pub fn merge(&mut self, later: Self) {
        (self.filled, self.dropped) = (self.filled + later.filled, self.dropped + later.dropped);
        later
            .unseen
            .into_iter()
            .for_each(|(key, (name, count))| self.unseen.entry(key).or_insert((name, 0)).1 += count);
        self.first_unseen = self.first_unseen.take().or(later.first_unseen);
    }

    /// Their number, and those of the columns that have most.
    fn by_column(&self, are_pooled: bool) -> (u64, Vec<String>) {
        let mut columns = Vec::from_iter(self.unseen.iter().filter(|(key, _)| key.0 == are_pooled).map(|(_, own)| own));
        columns.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let named = columns.iter().take(MOST_NAMED).map(|(name, count)| format!("{count} in {}", quote(name)));
        (
            columns.iter().map(|own| own.1).sum(),
            named.chain((columns.len() > MOST_NAMED).then(|| "...".into())).collect(),
        )
    }

    pub fn tell(self, file: &str, missing: Missing, notes: &mut Notes) {
        let fill = if missing == Missing::Mean { "the column's mean" } else { "0" };
        let filled = (self.filled > 0).then(|| format!("filled {} with {fill}", counted(self.filled, "missing cell")));
        let dropped =
            (self.dropped > 0).then(|| format!("left out {} with a missing cell", counted(self.dropped, "row")));
        let [(ignored, columns), (pooled, pooled_columns)] = [false, true].map(|are_pooled| self.by_column(are_pooled));
        let columns = if columns.len() > 1 { format!(": {}", columns.join(", ")) } else { String::new() };
        let ignored = self
            .first_unseen
            .map(|first| format!("ignored {}, such as {first}{columns}", counted(ignored, "unseen text value")));
        [filled, dropped, ignored].into_iter().flatten().for_each(|note| notes.caution(format!("{file}: {note}")));
        if pooled > 0 {
            let (values, columns) = (counted(pooled, "rare or unseen value"), pooled_columns.join(", "));
            notes.tell(format!("{file}: {values} got the weight that such values share: {columns}"));
        }
        self.unseen.into_values().for_each(|(name, count)| *notes.unseen.entry(name).or_default() += count);
    }
}
