//! Penalty factors, bounds and groups, on orthogonal columns, where each weight can be worked by hand.

use crate::support::*;

/// y = 10 + 2a − b + (1 in Oslo, −1 in Rome), over every combination.
fn with_table() -> Folder {
    let (folder, sign) = (Folder::new(), |row: i32, bit: i32| 1 - 2 * (row >> bit & 1));
    let line = |row| {
        let [a, b, city] = [0, 1, 2].map(|bit| sign(row, bit));
        format!("{a},{b},{},{},{a}\n", if city > 0 { "Oslo" } else { "Rome" }, 10 + 2 * a - b + city)
    };
    folder.write("d.csv", &format!("a,b,city,y,z\n{}", (0..8).map(line).collect::<String>()));
    folder
}

#[test]
fn each_option_gives_the_weights_worked_by_hand() {
    let folder = with_table();
    let cases: [(&str, &[f64]); 7] = [
        ("--drop z,city --l2 1 --penalty-factor a=0,b=3", &[2.0, -0.25, 10.0]),
        ("--drop z,city --l1 0.25 --penalty-factor 2,b=1", &[1.5, -0.75, 10.0]),
        ("--drop z,city --l2 1 --positive", &[1.0, 0.0, 10.0]),
        ("--drop z,city --l2 1 --positive --lower b=-0.125 --upper 0.75", &[0.75, -0.125, 10.0]),
        ("--drop z,city --l2 1 --lower -0.25 --upper a=0.5", &[0.5, -0.25, 10.0]),
        // The group's weights are ±t, which costs (1 − t)²/2 + 2·λ·t.
        ("--drop z --l1 0.25 --group-columns", &[1.75, -0.75, 0.5, -0.5, 10.0]),
        ("--drop z --l1 0.25 --group-columns --penalty-factor city=3", &[1.75, -0.75, 0.0, 0.0, 10.0]),
    ];
    for (options, wanted) in cases {
        folder.ok(&format!("train d.csv -o m --loss squared --tol 1e-13 {options}"));
        assert_close(&coefficients(&folder.read_json("m")), wanted, 1e-5);
        assert_eq!(folder.read_json("m")["format"], 1);
    }
}

#[test]
fn grouped_outputs_shrink_a_feature_along_its_own_direction() {
    let folder = with_table();
    folder.ok("train d.csv -o m --label y,z --drop city --l1 1.2 --group-outputs --tol 1e-13");
    let found = coefficients(&folder.read_json("m"));
    assert!(found[0] > 0.1 && found[1] == 0.0 && found[3] == 0.0, "{found:?}");
    assert_close(&[found[0]], &[2.0 * found[2]], 1e-5);
}

#[test]
fn indices_are_named_as_the_file_writes_them() {
    let folder = Folder::new();
    folder.write("d", "3 2:1 3:1\n1 2:1 3:-1\n-1 2:-1 3:1\n-3 2:-1 3:-1\n");
    folder.ok("train d -o m --loss squared --l2 1 --penalty-factor 1-2=0 --upper 3=0.25 --tol 1e-13");
    assert_close(&coefficients(&folder.read_json("m")), &[0.0, 2.0, 0.25, 0.0], 1e-5);
    folder.fails("train d --loss squared --l1 1 --group-columns", 2, "needs a table");
}

#[test]
fn a_shape_without_a_meaning_is_refused_by_the_features_name() {
    let folder = with_table();
    let refusals = [
        ("--penalty-factor c=0", "names 'c', which is no column or feature"),
        ("--penalty-factor a=-1", "from 0"),
        ("--penalty-factor 1,2", "NAME=X"),
        ("--lower a=nan", "neither a number"),
        ("--lower b=1 --upper 0", "\"b\" has no value"),
        ("--group-columns", "there is none"),
        ("--l1 1 --group-columns --positive", "\"city=Oslo\" is in a group"),
        ("--l1 1 --group-columns --penalty-factor city=Rome=2", "rest of its group"),
    ];
    refusals
        .iter()
        .for_each(|(options, cause)| drop(folder.fails(&format!("train d.csv --loss squared {options}"), 2, cause)));
}
