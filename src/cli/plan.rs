//! `svrg plan`.

use svrg::internal::{Plan, Prediction, choose_loss, examples_for};

use crate::exit::{Exit, Failure, Outcome};
use crate::method_options::MethodOptions;
use crate::options::{ProblemOptions, RunOptions};
use crate::training_data::TrainingData;
use crate::wording::{digits, sized};

const EXAMPLES: &str = "\
Examples:
  svrg plan data.svm --l2 0.001 --no-intercept
  svrg plan data.svm --method saga --threads 8 --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print one JSON object in place of the text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: ProblemOptions,
    #[command(flatten)]
    run: RunOptions,
    #[command(flatten)]
    method: MethodOptions,
    #[command(flatten)]
    data: TrainingData,
}

pub fn run(args: Args) -> Outcome {
    let mut settings = args.data.settings()?;
    args.problem.apply(&mut settings)?;
    args.run.apply(&mut settings);
    args.method.apply(&mut settings)?;
    let dataset = args.data.load(&mut settings, false)?.dataset;
    let plan = svrg::internal::plan(&examples_for(&dataset, choose_loss(&dataset, &settings)?)?, &settings)?;
    if args.json {
        let json = serde_json::to_string_pretty(&plan).map_err(|error| Failure::Failed(error.to_string()))?;
        say!("{json}")?;
    } else {
        say!("{}\n\n{}\n\n{}", constants(&plan), table(&plan.settings), choices(&plan))?;
        plan.advice.iter().try_for_each(|line| say!("{line}"))?;
        if let Some(sizing) = &plan.sizing {
            say!("\nIn large batches, sdca would find {}.", sized(sizing, "sdca"))?;
        }
        say!("\nauto would start with {}: {}.", plan.auto.method, plan.auto.reason)?;
    }
    Ok(Exit::Done)
}

fn constants(plan: &Plan) -> String {
    let (constants, number) = (plan.constants, |value| digits(value, 5));
    let mu_note = match plan {
        _ if constants.mu == 0.0 => ": with none, the theory gives no rate",
        Plan { intercept: true, .. } => " (a heuristic, as the intercept is not penalised)",
        _ => "",
    };
    let mut lines = vec![
        format!("data       {} rows, {} columns", constants.rows, plan.columns),
        format!("problem    {} loss, l2 = {}, l1 = {}", plan.loss, number(plan.l2), number(plan.l1)),
        format!("L          {:<12}smoothness of the mean", number(constants.l)),
        format!(
            "Lmax       {:<12}of the worst row; the rows' mean is {}",
            number(constants.l_max),
            number(constants.l_mean)
        ),
        format!("mu         {:<12}strong convexity{mu_note}", number(constants.mu)),
        format!("b*         {:<12}Free-SVRG's fewest gradients, for m = n", plan.free_svrg.batch_optimal),
        format!("b shared   {:<12}its largest batch at no extra gradients, for m = n/b", plan.free_svrg.batch_shared),
        format!("b*         {:<12}L-SVRG-D's fewest gradients, for p = 1/n", plan.l_svrg_d.batch_optimal),
    ];
    if !plan.smooth {
        lines.push(
            "The loss has a kink, so the theory does not hold for it. These figures take its curvature as 1.".into(),
        );
    }
    lines.join("\n")
}

fn table(settings: &[Prediction]) -> String {
    let number = |value: Option<f64>| value.map_or("-".into(), |value| digits(value, 3));
    let header = ["method", "b", "m", "m*", "step", "L(b)", "rho(b)", "passes", "seconds", "threads"].map(String::from);
    let row = |run: &Prediction| {
        [
            format!("{} {}", run.method, run.options),
            run.batch.to_string(),
            run.loop_length.to_string(),
            number(run.loop_optimal),
            number(run.step),
            number(Some(run.expected_smoothness)),
            number(Some(run.expected_residual)),
            number(run.passes),
            number(run.seconds),
            run.inner_threads.to_string(),
        ]
    };
    let rows: Vec<_> = std::iter::once(header).chain(settings.iter().map(row)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let line = |row: &[String; 10]| {
        let numbers: String = (1..row.len()).map(|column| format!("  {:>1$}", row[column], width(column))).collect();
        format!("{:<1$}{numbers}\n", row[0], width(0))
    };
    rows.iter().map(line).collect::<String>()
        + "Passes (the theorem's bound) and seconds (a cost model) are for each factor e of accuracy."
}

fn choices(plan: &Plan) -> String {
    let Some(run) = plan.settings.last() else { return String::new() };
    if !plan.smooth && run.method == "free-svrg" {
        return "free-svrg would refuse this loss.".into();
    }
    let reason = match run.options.contains("--batch") || run.batch == plan.constants.rows {
        true => String::new(),
        false => {
            let gain = plan.predicted_seconds(1, plan.threads) / plan.predicted_seconds(run.batch, plan.threads);
            let beside =
                if run.batch > 1 { format!(", {} times as fast as b = 1", digits(gain, 2)) } else { String::new() };
            format!(", predicted to be the quickest on {} thread(s){beside}", plan.threads)
        }
    };
    let layout = match run.split {
        "none" => "runs on one thread".into(),
        split => format!("is split by {split} over {} threads", run.inner_threads),
    };
    let cost = if run.lazy { "touches only its rows' columns" } else { "updates every weight" };
    format!(
        "{} would take b = {} with {} sampling{reason}.\nA step {layout} and {cost}; snapshots use all threads.",
        run.method, run.batch, run.sampling
    )
}
