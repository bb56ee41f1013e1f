//! One feature that holds a column's number, date or time.

use super::{Coded, Style};
use crate::io::message::quote;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::moment::{DateOrder, Moment, Unit};
use crate::io::spelling::value::Value;

#[derive(Clone, Copy)]
pub(crate) struct Number {
    /// What `--missing mean` fills in.
    pub mean: f64,
    /// What the number counts, if the column holds dates or times, and how its own dates were written.
    pub unit: Option<Unit>,
    pub order: Option<DateOrder>,
}

/// Whether a date has a year of two digits that could lie in either century.
fn has_doubtful_century(value: Value, moment: Moment, style: Style) -> bool {
    matches!(value, Value::Text(text) if style.first_year.is_none() && moment.has_doubtful_century(text))
}

impl Number {
    #[inline(always)]
    pub fn code(&self, value: Value, style: Style) -> Coded {
        match self.unit.map_or_else(|| value.number(style.decimal), |unit| Self::moment(value, unit, style)) {
            Cell::Number(number, is_short) => Coded::Feature(0, number, is_short),
            cell => Coded::Unread(cell),
        }
    }

    /// A date whose order or century is in doubt, or whose order is wrong, is `Doubtful`.
    fn moment(value: Value, unit: Unit, style: Style) -> Cell {
        match value.moment(style.first_year).filter(|moment| moment.unit == unit) {
            Some(moment) if has_doubtful_century(value, moment, style) => Cell::Doubtful,
            Some(moment) => moment.number(style.order).map_or(Cell::Doubtful, |number| Cell::Number(number, false)),
            None => {
                Some(value.cell(None)).filter(|cell| matches!(cell, Cell::Empty | Cell::Mark)).unwrap_or(Cell::Word)
            }
        }
    }

    /// What is wrong with a cell that was to be a date or a time. `remedy` is for one that is neither.
    pub fn fault_of_moment(&self, value: Value, cell: Cell, style: Style, remedy: &str) -> Option<String> {
        let (unit, shown) = (self.unit?, quote(value.spelling(&mut String::new())));
        let lacks_century =
            value.moment(style.first_year).is_some_and(|moment| has_doubtful_century(value, moment, style));
        Some(match (cell, style.order) {
            (Cell::Doubtful, _) if lacks_century => format!(
                "{shown} could be in either century; pass the first year that two digits stand for, as in --first-year 1930"
            ),
            (Cell::Doubtful, None) => {
                format!("{shown} could have its day or its month first; pass --date-order dmy or --date-order mdy")
            }
            (Cell::Doubtful, Some(order)) => {
                let first = if order == DateOrder::DayFirst { "day" } else { "month" };
                format!("{shown} is no date with the {first} first (see --date-order)")
            }
            (Cell::Word, _) => {
                let wanted = if unit == Unit::Days { "date, such as 2024-01-31" } else { "time, such as 08:30" };
                format!("the value {shown} is not a {wanted}{remedy}")
            }
            _ => return None,
        })
    }
}
