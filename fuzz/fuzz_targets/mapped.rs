//! Any bytes as a mapped file, with the checksums mended so that the lies behind them are reached.

#![no_main]

fn word(file: &[u8], at: usize) -> usize {
    u64::from_le_bytes(file[8 * at..][..8].try_into().unwrap()) as usize
}

fn set_checksum(file: &mut [u8], at: usize, start: usize, length: usize) {
    let checksum = file.get(start..start.saturating_add(length)).map_or(0, crc32fast::hash);
    file[8 * at..][..8].copy_from_slice(&u64::from(checksum).to_le_bytes());
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = bytes.to_vec();
    // The word that holds the header's checksum, by the version.
    let last = match file.get(8) {
        Some(2) => 37,
        Some(3) => 43,
        _ => 31,
    };
    if file.len() > 8 * last + 7 {
        // The description is the rest of the file, so that it can grow and shrink.
        let description = file.len().saturating_sub(word(bytes, last - 3)) as u64;
        file[8 * (last - 2)..][..8].copy_from_slice(&description.to_le_bytes());
        for entry in (7..last).step_by(3) {
            let (start, length) = (word(&file, entry), word(&file, entry + 1));
            set_checksum(&mut file, entry + 2, start, length);
        }
        set_checksum(&mut file, last, 0, 8 * last);
    }
    svrg_fuzz::read_and_check(svrg_fuzz::file_of(&file), &svrg_fuzz::serial());
});
