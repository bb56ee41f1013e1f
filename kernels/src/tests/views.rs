//! Matrices in every storage and every view of them, each beside its entries as plain lists.

use std::ops::Range;

use rand::Rng;
use rand::seq::SliceRandom;

use super::random;
use crate::{Ints, Matrix, Panels, Rows, Stack, Values};

/// Rows, columns, and the most entries of a sparse row. Lengths run from 0 up to that, so rows are
/// ragged, and the shapes lie on both sides of every block, tile and vector length.
const SHAPES: [(usize, usize, usize); 8] =
    [(0, 3, 2), (3, 0, 0), (1, 1, 1), (5, 7, 7), (9, 16, 3), (70, 29, 20), (37, 141, 141), (270, 11, 9)];

type Row = Vec<(usize, f64)>;

/// Some rows of a view.
pub struct Selection<'a> {
    pub x: Matrix<'a>,
    pub rows: Rows<'a>,
    /// The entries of those rows, in order.
    pub twin: Vec<&'a Row>,
    pub what: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Width {
    F64,
    F32,
    Ones,
}

#[derive(Clone, Copy, Debug)]
enum Layout {
    Dense,
    Sparse { is_wide: bool, is_sorted: bool },
}

fn random_rows((rows, cols, longest): (usize, usize, usize), layout: Layout, width: Width) -> Vec<Row> {
    let mut random = random(rows + cols);
    let row = |row: usize| {
        let mut columns: Vec<_> = (0..cols).collect();
        if let Layout::Sparse { is_sorted, .. } = layout {
            columns.shuffle(&mut random);
            columns.truncate((row * 11 + longest) % (longest + 1));
            if is_sorted {
                columns.sort_unstable();
            }
        }
        let mut value = || match width {
            Width::F64 => random.random_range(-1.0..1.0),
            Width::F32 => f64::from(random.random_range(-1.0f32..1.0)),
            Width::Ones => 1.0,
        };
        columns.into_iter().map(|col| (col, value())).collect()
    };
    (0..rows).map(row).collect()
}

/// Each array opens with an item that belongs to no row, which misaligns the rest.
fn with_matrix(twin: &[Row], cols: usize, layout: Layout, width: Width, work: impl FnOnce(Matrix)) {
    let entries: Vec<_> = [(u32::MAX as usize, f64::NAN)].into_iter().chain(twin.concat()).collect();
    let doubles: Vec<_> = entries.iter().map(|entry| entry.1).collect();
    let singles: Vec<_> = entries.iter().map(|entry| entry.1 as f32).collect();
    let values = |first: usize| match width {
        Width::F64 => Values::F64(&doubles[first..]),
        Width::F32 => Values::F32(&singles[first..]),
        Width::Ones => Values::Ones,
    };
    let Layout::Sparse { is_wide, .. } = layout else {
        return work(Matrix::dense(twin.len(), cols, values(1)).unwrap());
    };
    let offset = |row: usize| 1 + twin[..row].iter().map(|row| row.len() as u64).sum::<u64>();
    let wide: [Vec<_>; 2] =
        [(0..=twin.len()).map(offset).collect(), entries.iter().map(|entry| entry.0 as u64).collect()];
    let narrow = [0, 1].map(|at| wide[at].iter().map(|&int| int as u32).collect::<Vec<_>>());
    let [offsets, indices] = [0, 1].map(|at| if is_wide { Ints::U64(&wide[at]) } else { Ints::U32(&narrow[at]) });
    work(Matrix::sparse(cols, offsets, indices, values(0), 1).unwrap())
}

struct Backwards;

impl crate::Spread for Backwards {
    fn threads(&self) -> usize {
        3
    }

    fn spread(&self, jobs: &mut [&mut (dyn FnMut() + Send)]) {
        jobs.iter_mut().rev().for_each(|job| job());
    }
}

pub fn panels(x: Matrix, count: usize) -> Panels {
    Panels::new(x, count, &Backwards)
}

fn within(twin: &[Row], columns: Range<usize>) -> Vec<Row> {
    let shifted = |&(col, value): &(usize, f64)| columns.contains(&col).then(|| (col - columns.start, value));
    twin.iter().map(|row| row.iter().filter_map(shifted).collect()).collect()
}

/// Whole matrices and stacks of their pieces, the panels of both, and slices of all.
pub fn each_view(mut check: impl FnMut(Matrix, &[Row], &str)) {
    let sparse = [(false, true), (false, false), (true, true), (true, false)]
        .map(|(is_wide, is_sorted)| Layout::Sparse { is_wide, is_sorted })
        .into_iter()
        .flat_map(|layout| [Width::F64, Width::F32, Width::Ones].map(|width| (layout, width)));
    for (layout, width) in [(Layout::Dense, Width::F64), (Layout::Dense, Width::F32)].into_iter().chain(sparse) {
        for shape @ (rows, cols, _) in SHAPES {
            let (twin, slice) = (random_rows(shape, layout, width), rows / 3..rows - rows / 4);
            let mut with_slice = |x: Matrix, twin: &[Row], view: &str| {
                let what = format!("{rows} x {cols}, {layout:?}, {width:?}, {view}");
                check(x, twin, &what);
                check(x.slice_rows(slice.clone()), &twin[slice.clone()], &format!("{what}, sliced"));
            };
            let mut with_panels = |x: Matrix, view: &str| {
                with_slice(x, &twin, view);
                let panels = panels(x, 3);
                for panel in (0..panels.count()).filter(|_| panels.count() > 1) {
                    let (twin, view) = (within(&twin, panels.columns(panel)), format!("{view}, panel {panel}"));
                    with_slice(panels.panel(panel), &twin, &view);
                }
            };
            with_matrix(&twin, cols, layout, width, |x| {
                with_panels(x, "whole");
                if !matches!(layout, Layout::Sparse { is_wide: true, .. }) {
                    with_matrix(&twin[rows / 2..], cols, layout, width, |apart| {
                        let pieces =
                            [x.slice_rows(0..rows / 5), x.slice_rows(0..0), x.slice_rows(rows / 5..rows / 2), apart];
                        with_panels(Stack::new(&pieces, cols).view(), "stacked");
                    });
                }
            });
        }
    }
}

/// Of every view: all rows, a few, one, none, a list with repeats, and a part of that list.
pub fn each_selection(mut check: impl FnMut(&Selection)) {
    each_view(|x, twin, what| {
        let (len, mut random) = (twin.len(), random(twin.len()));
        let list: Vec<_> = (0..len.min(35)).map(|_| random.random_range(0..len as u32)).collect();
        let mut select = |rows: Rows, ids: Vec<usize>| {
            let (what, twin) = (format!("{what}, {rows:?}"), ids.into_iter().map(|row| &twin[row]).collect());
            check(&Selection { x, rows, twin, what })
        };
        for range in [0..len, len / 2..len.min(len / 2 + 3), len.saturating_sub(1)..len, len..len] {
            select(Rows::range(0..len).part(range.clone()), range.collect());
        }
        for part in [0..list.len(), list.len() / 5..list.len() / 3] {
            select(Rows::list(&list).part(part.clone()), list[part].iter().map(|&row| row as usize).collect());
        }
    });
}

#[test]
fn a_view_holds_its_entries() {
    each_view(|x, twin, what| {
        assert_eq!((0..x.rows()).map(|row| x.row(row).collect()).collect::<Vec<Row>>(), twin, "{what}");
        assert_eq!(x.nonzeros(), twin.iter().map(Vec::len).sum(), "{what}");
        assert!(!x.is_sorted() || twin.iter().all(|row| row.is_sorted_by_key(|entry| entry.0)), "{what}");
    });
}

#[test]
fn panels_tile_the_columns_and_share_skewed_entries_evenly() {
    let mut random = random(0);
    let mut row =
        || (0..4000).filter(|&col| random.random_bool(50.0 / (col + 100) as f64)).map(|col| (col, 1.0)).collect();
    let twin: Vec<Row> = (0..100).map(|_| row()).collect();
    with_matrix(&twin, 4000, Layout::Sparse { is_wide: false, is_sorted: true }, Width::Ones, |x| {
        for count in [1, 2, 5] {
            let panels = panels(x, count);
            assert!((0..count).flat_map(|panel| panels.columns(panel)).eq(0..4000));
            for panel in 0..count {
                let share = (count * panels.panel(panel).nonzeros()) as f64 / x.nonzeros() as f64;
                assert!((0.8..1.2).contains(&share), "panel {panel} of {count} has {share} of its share");
            }
        }
    });
}
