//! The command under Open MPI's `mpirun`, on this machine alone.

use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

use serde_json::Value;
use svrg::Model;
use tempfile::TempDir;

/// Shared memory between the ranks and loopback to the launcher, on however few cores. The timeout
/// turns a hang into a failure.
const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --timeout 300 --mca pml ob1 \
    --mca btl self,vader --mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo \
    --mca mpi_yield_when_idle 1";

struct Folder(TempDir);

impl Folder {
    /// With `all.svm`, which is sorted by label, and `all.csr`.
    fn with(recipe: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.alone(&format!("generate -o all.svm --unit-rows {recipe}"));
        let text = folder.read("all.svm");
        let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
        lines.sort();
        folder.write("all.svm", &lines.concat());
        folder.alone("convert all.svm -o all.csr");
        folder
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn start(&self, program: &str, line: &str) -> Child {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).env("SVRG", env!("CARGO_BIN_EXE_svrg")).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command.spawn().unwrap_or_else(|error| panic!("{program}: {error}"))
    }

    fn alone(&self, line: &str) -> Output {
        succeeded(self.start(env!("CARGO_BIN_EXE_svrg"), line))
    }

    /// Each rank leaves its process id in `pid.RANK`, and reads `%` in the line as its rank.
    fn launch(&self, ranks: usize, line: &str) -> Child {
        let line = line.replace('%', "$r");
        self.write("rank.sh", &format!("r=$OMPI_COMM_WORLD_RANK; echo $$ > pid.$r; exec \"$SVRG\" train --mpi {line}"));
        self.start("mpirun", &format!("{LAUNCH} -n {ranks} sh rank.sh"))
    }

    #[track_caller]
    fn assert_as_alone(&self, ranks: usize, line: &str) -> Value {
        let json = |output: Output| serde_json::from_slice::<Value>(&output.stdout).unwrap();
        let alone = json(self.alone(&format!("train {line} --tol 1e-9 --json -o alone.json")));
        let shared = json(succeeded(self.launch(ranks, &format!("{line} --tol 1e-9 --json -o shared.json"))));
        for key in ["status", "rows", "nonzeros", "classes", "l2", "l1", "notes"] {
            assert_eq!(shared[key], alone[key], "{key} of {line}");
        }
        let near = |a: &Value, b: &Value, by: f64| (a.as_f64().unwrap() / b.as_f64().unwrap() - 1.0).abs() <= by;
        assert!(near(&shared["objective"], &alone["objective"], 2e-9), "{shared} against {alone}");
        for (metric, value) in alone["training"].as_object().unwrap() {
            assert!(near(&shared["training"][metric], value, 1e-3), "{shared} against {alone}");
        }
        assert_eq!(shared["mpi"]["ranks"], ranks);
        shared
    }

    /// The cause must be given once, however many ranks meet it.
    #[track_caller]
    fn assert_refused(&self, ranks: usize, line: &str, status: i32, cause: &str) {
        let output = self.launch(ranks, line).wait_with_output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && said.matches(cause).count() == 1, "{line}: {output:?}");
    }

    fn signal(&self, rank: usize, signal: &str) {
        self.write("signal.sh", &format!("kill -{signal} {}", self.read(&format!("pid.{rank}"))));
        succeeded(self.start("sh", "signal.sh"));
    }

    /// A fit that would never end, once it has written a checkpoint.
    fn endless(&self) -> Child {
        let mut job = self.launch(3, "all.csr -o end.json --tol 0 --max-passes 1e18 --method sdca --loss hinge -C 1e4 --checkpoint part.json --checkpoint-every 0");
        while !self.0.path().join("part.json").exists() {
            assert!(job.try_wait().unwrap().is_none(), "{:?}", job.wait_with_output());
            std::thread::sleep(Duration::from_millis(20));
        }
        job
    }
}

#[track_caller]
fn succeeded(child: Child) -> Output {
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output
}

#[test]
fn one_to_four_ranks_reach_the_optimum_of_one_process() {
    let folder = Folder::with("--rows 2000 --cols 30");
    for ranks in 1..=4 {
        let summary = folder.assert_as_alone(ranks, "all.csr");
        assert!(summary["mpi"]["bytes"].as_u64() > summary["mpi"]["rounds"].as_u64());
    }
    let first = folder.read("shared.json");
    folder.assert_as_alone(4, "all.csr");
    assert_eq!(folder.read("shared.json"), first, "a repeat gives the same bits");
    folder.write("weights", &"1\n2.5\n".repeat(1000));
    folder
        .assert_as_alone(3, "all.svm --weights weights --class-weight balanced --standardize --warm-start alone.json");
}

#[test]
fn wide_rows_and_regression() {
    let folder = Folder::with("--rows 1500 --cols 9000 --density 0.003 --skew 0.8 --task regression");
    folder.assert_as_alone(3, "all.csr --threads 2");
    folder.assert_as_alone(2, "all.csr --l1 1e-3");
}

#[test]
fn unequal_shards_with_their_own_features_and_classes() {
    let folder = Folder::with("--rows 900 --cols 4000 --density 0.004 --skew 1 --classes 3");
    let text = folder.read("all.svm");
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    for (name, rows) in [("a", 0..1), ("b", 1..150), ("c", 150..800), ("d", 800..900)] {
        folder.write(name, &lines[rows].concat());
    }
    folder.alone("convert b -o b.csr");
    folder.assert_as_alone(4, "a b.csr c d --loss multinomial");
    folder.assert_as_alone(3, "a b c d --loss logistic");
    folder.write("two", "1 1:1\n-1 2:1\n");
    folder.assert_as_alone(4, "two");
}

#[test]
fn bad_input_on_one_rank_ends_the_job_with_its_message() {
    let folder = Folder::with("--rows 100 --cols 5");
    folder.write("bad.svm", "1 1:1\n1 1:x\n");
    folder.assert_refused(3, "all.svm bad.svm all.svm", 1, "error: rank 1: bad.svm, line 2");
    folder.assert_refused(3, "absent.csr", 1, "error: absent.csr");
    folder.assert_refused(2, "all.csr -o absent/model.json", 1, "error: rank 0: absent/model.json");
    folder.write("huge.svm", "1 1:1e200\n");
    folder.assert_refused(2, "all.svm huge.svm", 1, "error: rank 1: the value in row 0");
    folder.write("0.svm", "1 1:1\n-1 1:2\n");
    folder.write("1.svm", "1 1:3\n-1 1:4\n");
    folder.assert_refused(2, "%.svm", 1, "is not the same on rank 1");
    // The rows are the same, and only the last label differs.
    let rows = "1 1:1\n-1 1:2\n".repeat(50);
    folder.write("0.svm", &format!("{rows}1 1:3\n"));
    folder.write("1.svm", &format!("{rows}-1 1:3\n"));
    folder.assert_refused(2, "%.svm", 1, "is not the same on rank 1");
}

#[test]
fn options_that_cannot_work_are_refused_by_name() {
    let folder = Folder::with("--rows 100 --cols 5");
    folder.write("weights", "1\n");
    folder.assert_refused(2, "all.csr --method saga", 2, "--method saga");
    folder.assert_refused(2, "all.csr --pin", 2, "--pin");
    folder.assert_refused(2, "-", 2, "standard input");
    folder.assert_refused(2, "all.csr all.csr --weights weights", 2, "--weights");
    folder.assert_refused(3, "all.csr all.csr", 2, "not 2 for 3 ranks");
    folder.assert_refused(2, "all.csr --seed %", 2, "rank 1 has other options");
    folder.assert_refused(2, "all.csr --max-epochs 0", 3, "warning: the budget ran out");
}

#[test]
fn a_killed_rank_ends_the_job_and_leaves_a_whole_checkpoint() {
    for rank in [0, 2] {
        let folder = Folder::with("--rows 2000 --cols 30");
        let job = folder.endless();
        folder.signal(rank, "KILL");
        let output = job.wait_with_output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(
            !output.status.success() && said.contains(&format!("rank {rank}")) && said.contains("signal 9"),
            "{said}"
        );
        assert!(!folder.0.path().join("end.json").exists());
        folder.assert_as_alone(2, "all.csr --warm-start part.json");
    }
}

#[test]
fn an_interrupt_of_one_rank_saves_the_model() {
    for (rank, signal, status) in [(1, "INT", 130), (0, "TERM", 143)] {
        let folder = Folder::with("--rows 2000 --cols 30");
        let job = folder.endless();
        folder.signal(rank, signal);
        assert_eq!(job.wait_with_output().unwrap().status.code(), Some(status));
        Model::load(folder.0.path().join("end.json")).unwrap();
    }
}

#[test]
fn ranks_divide_many_labels_with_no_exchange() {
    let folder = Folder::with("--task multilabel --classes 30 --rows 400 --cols 300 --density 0.03");
    let told = folder.assert_as_alone(3, "all.csr --l1 0.004");
    assert_eq!((&told["mpi"]["rounds"], told["gaps"].as_array().unwrap().len()), (&Value::from(0), 30));
    let [alone, shared] = ["alone.json", "shared.json"].map(|name| Model::load(folder.0.path().join(name)).unwrap());
    assert!(alone.weights().concat().iter().zip(shared.weights().concat()).all(|(a, b)| (a - b).abs() < 1e-2));
}

#[test]
fn another_number_of_ranks_goes_on_from_the_dual_variables() {
    let folder = Folder::with("--rows 20000 --cols 20000 --density 0.001 --skew 1");
    let json = |ranks: usize, more: &str| {
        let line = format!("all.csr -C 30 --method sdca --threads 1 --json {more}");
        serde_json::from_slice::<Value>(&folder.launch(ranks, &line).wait_with_output().unwrap().stdout).unwrap()
    };
    let (whole, kept) = (json(2, ""), "--checkpoint part.json --resume");
    let first = json(3, &format!("{kept} --max-epochs {}", 2 * whole["epochs"].as_u64().unwrap() / 3));
    let [whole, first, rest] =
        [whole, first, json(2, kept)].map(|told| (told["status"].clone(), told["passes"].as_f64().unwrap()));
    assert!(
        first.0 == "budget" && rest.0 == "converged" && first.1 + rest.1 < 1.3 * whole.1,
        "{whole:?} {first:?} {rest:?}"
    );
}
