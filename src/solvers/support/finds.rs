//! The rows that a scan finds for one label: the highest, up to a number.

/// Rows outside a label's set, each with its score.
pub(super) struct Finds {
    pub rows: Vec<(u32, f32)>,
    /// Whether they are all that passed the first bar, and not just the highest.
    pub is_whole: bool,
    room: usize,
}

impl Finds {
    pub fn new(room: usize) -> Self {
        Self { rows: Vec::new(), is_whole: true, room }
    }

    /// Takes a row that has passed the bar, and raises that if there are many.
    #[inline(always)]
    pub fn add(&mut self, row: u32, score: f32, bar: &mut f32) {
        self.rows.push((row, score));
        if self.rows.len() > 2 * self.room {
            *bar = self.trim();
        }
    }

    /// Keeps the highest so many, in the order of their rows.
    pub fn finish(&mut self, most: usize) {
        self.room = self.room.min(most);
        (self.rows.len() > self.room).then(|| self.trim());
        self.rows.sort_unstable_by_key(|&(row, _)| row);
    }

    fn trim(&mut self) -> f32 {
        let order = |a: &(u32, f32), b: &(u32, f32)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
        let bar = self.rows.select_nth_unstable_by(self.room, order).1.1;
        self.rows.truncate(self.room);
        self.is_whole = false;
        bar
    }
}
