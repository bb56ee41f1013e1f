//! The random numbers by which LIBLINEAR deals its folds.

/// The numbers that glibc's `rand` gives when it is never seeded: r[i] = r[i − 3] + r[i − 31].
pub fn unseeded_rand() -> impl Iterator<Item = usize> {
    let mut state = [1u32; 31];
    for at in 1..state.len() {
        state[at] = (u64::from(state[at - 1]) * 16807 % 2_147_483_647) as u32;
    }
    let next = move |step: usize| {
        let at = (step + 3) % 31;
        state[at] = state[at].wrapping_add(state[step % 31]);
        (state[at] >> 1) as usize
    };
    (0..).map(next).skip(310)
}

#[test]
fn the_random_numbers_are_glibcs() {
    assert_eq!(unseeded_rand().take(3).collect::<Vec<_>>(), [1804289383, 846930886, 1681692777]);
}
