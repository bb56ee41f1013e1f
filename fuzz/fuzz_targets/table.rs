//! Any bytes as a table. The last two bytes choose the options.

#![no_main]

use svrg::{DateOrder, Missing, TextFormat};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((text, &choice)) = bytes.split_last_chunk() else { return };
    let choice = u16::from_le_bytes(choice);
    let chosen = |bit: u8| choice >> bit & 1 == 1;
    let mut options = svrg_fuzz::serial();
    options.missing = [Missing::Error, Missing::Mean, Missing::Zero, Missing::Drop][usize::from(choice % 4)];
    options.label = chosen(2).then(|| if chosen(11) { "last,3" } else { "last" }.to_owned());
    options.format = chosen(3).then_some(TextFormat::Table);
    options.weight_column = chosen(4).then(|| "1".to_owned());
    options.header = chosen(5).then_some(chosen(6));
    options.skip_lines = chosen(7).into();
    options.categorical = Vec::from_iter(chosen(8).then(|| "2".to_owned()));
    options.date_order = chosen(9).then_some(DateOrder::MonthFirst);
    options.text_labels = chosen(10);
    options.offset = chosen(12).then(|| "2".to_owned());
    options.exposure = chosen(13).then(|| "1".to_owned());
    options.drop_first = chosen(14);
    svrg_fuzz::check_text(text, options, text.len() as u8 % 32);
});
