//! The options of every command that reads data.

use svrg::{DateOrder, Missing, ReadOptions, TextFormat};

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Reading")]
pub struct InputArgs {
    /// A table's label column: its name, its number from 1, or `last`; several, as a,b, each get an output
    /// [default: the one called label, target, class or y]
    #[arg(long, value_name = "COLUMN", allow_negative_numbers = true)]
    label: Option<String>,
    /// The table has no label column
    #[arg(long, conflicts_with = "label")]
    no_label: bool,
    /// Read every label as text, even those that look like numbers
    #[arg(long)]
    text_labels: bool,
    /// A table's column of row weights
    #[arg(long, value_name = "COLUMN")]
    weight_column: Option<String>,
    /// A table's column that is added to each row's score [default: none; for predict, the model's]
    #[arg(long, value_name = "COLUMN")]
    offset: Option<String>,
    /// A table's column whose logarithm is added, such as the years that a count was taken over
    #[arg(long, value_name = "COLUMN")]
    exposure: Option<String>,
    /// Give one value of each text column no feature, and measure the others against it [default: only for
    /// --standard-errors without a penalty]
    #[arg(long)]
    drop_first: bool,
    /// That value, for some columns [default: the first declared category, the least number or the first word]
    #[arg(long, value_name = "COLUMN=VALUE", value_parser = column_and_value)]
    base: Vec<(String, String)>,
    /// Columns to leave out, separated by commas
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    drop: Vec<String>,
    /// Columns to code one-hot even though they hold numbers; text columns always are
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    categorical: Vec<String>,
    /// Interactions, as in a:b,c:d:e: a feature for each combination of text values, times any numbers among the columns
    #[arg(long, value_name = "CROSSES", value_delimiter = ',')]
    cross: Vec<String>,
    /// Values that are seen fewer than N times share one feature for their column, which unseen values get too
    #[arg(long, value_name = "N", conflicts_with = "hash_bits")]
    min_count: Option<u64>,
    /// Hash text values and crosses into 2^B features, and keep no list of them
    #[arg(long, value_name = "B")]
    hash_bits: Option<u32>,
    /// The column of trials, among which the label counts the successes
    #[arg(long, value_name = "COLUMN")]
    trials: Option<String>,
    /// What becomes of an empty cell or an NA: error, zero, mean (of its column) or drop (its row) [default: error]
    #[arg(long, value_name = "HOW")]
    missing: Option<Missing>,
    /// The first row of the table names its columns [default: told from the content]
    #[arg(long)]
    header: bool,
    /// The first row of the table is data
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// Lines to pass over at the top of each file
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    /// The character between cells, or tab, space, comma, semicolon [default: told from the content]
    #[arg(long, value_name = "CHAR", value_parser = character)]
    delimiter: Option<char>,
    /// The decimal mark, `.` or `,` [default: told from the content]
    #[arg(long, value_name = "CHAR", value_parser = character)]
    decimal: Option<char>,
    /// How dates such as 01/02/2024 are written, dmy or mdy [default: told from the column's other dates]
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// Years of two digits stand for the hundred from YEAR on [default: 1969, but 30 to 68 are refused]
    #[arg(long, value_name = "YEAR")]
    first_year: Option<u16>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The kind of text, libsvm or table [default: told from the content]
    #[arg(long, value_name = "KIND")]
    format: Option<TextFormat>,
    /// Store values in double precision even where single precision keeps every digit
    #[arg(long)]
    f64: bool,
    /// Open a mapped file without computing its checksums, which saves a pass over it
    #[arg(long)]
    no_verify: bool,
}

impl InputArgs {
    /// `threads` is 0 for all cores.
    pub fn options(&self, threads: usize) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.threads = threads;
        options.label = self.label.clone();
        options.no_label = self.no_label;
        options.text_labels = self.text_labels;
        options.weight_column = self.weight_column.clone();
        options.offset = self.offset.clone();
        options.exposure = self.exposure.clone();
        options.drop_first = self.drop_first;
        options.base = self.base.clone();
        options.first_year = self.first_year;
        options.drop = self.drop.clone();
        options.categorical = self.categorical.clone();
        (options.cross, options.trials) = (self.cross.clone(), self.trials.clone());
        (options.min_count, options.hash_bits) = (self.min_count, self.hash_bits);
        options.missing = self.missing.unwrap_or(options.missing);
        options.header = (self.header || self.no_header).then_some(self.header);
        options.skip_lines = self.skip_lines.unwrap_or(options.skip_lines);
        options.delimiter = self.delimiter;
        options.decimal = self.decimal;
        options.date_order = self.date_order;
        options.encoding = self.encoding.clone();
        options.format = self.format;
        options.force_f64 = self.f64;
        options.no_verify = self.no_verify;
        options
    }
}

fn character(given: &str) -> Result<char, String> {
    match given {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        "comma" => Ok(','),
        "semicolon" => Ok(';'),
        "point" | "dot" => Ok('.'),
        _ => given.parse().map_err(|_| "give one character, or tab, space, comma, semicolon or point".to_owned()),
    }
}

fn column_and_value(given: &str) -> Result<(String, String), &'static str> {
    given
        .split_once('=')
        .map(|(column, value)| (column.into(), value.into()))
        .ok_or("give a column and its value, as in area=C")
}
