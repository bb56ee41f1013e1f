# shellcheck shell=bash
# The parts of regenerate.sh: what each one runs, and the words that go with its table.

race() { with_package && timed python "benches/peers/$1" "${@:2}" -o bench-results; }
part_single_fits() { race compare.py --data data; }
part_jobs() { race jobs.py jobs; }
part_large() { race jobs.py large --cap 45; }
part_tables() { with_command && race tables.py; }
part_labels() { with_command && provide titles.svm && race labels.py titles.svm; }
part_models() { race jobs.py models; }
part_growth() { race jobs.py growth; }

part_axes() {
    with_command
    measure timed python benches/axes.py ./svrg
    section axes "Ten times the input" "The whole command's seconds, the better of two runs, on generated files. A growth of \
10 is in proportion."
}

# sweep DATA ARGUMENTS...: keeps the conclusion, with which the summary ends.
sweep() {
    with_command
    rm -rf sweep
    measure timed svrg sweep "$@" -o sweep
    python -c 'import json; print(*("- " + line for line in json.load(open("sweep/results.json"))["conclusion"]), sep="\n")' >output.md
}

part_sweeps() {
    local usual=(--l2 1e-3 --no-intercept --threads "1,2")
    sweep ijcnn1.svm "${usual[@]}" --seeds 5
    figure sweep/*-passes-by-batch.svg passes-by-batch
    figure sweep/*-seconds-by-batch.svg seconds-by-batch
    section sweeps "Narrow: ijcnn1" "49,990 rows of 22 columns."
    sweep dense.csr "${usual[@]}" --batch 1,4,8,16,32,64,128,256,1024 --seeds 5
    section sweeps "Dense: generated" "50,000 unit rows of 256 columns."
    sweep newsgroups.svm "${usual[@]}" --batch 1,4,16,64 --tol 1e-4
    section sweeps "Wide: newsgroups" "18,846 rows of 588,937 columns."
    sweep ids.csr --method sdca --batch 256,1024,2048,4096,16384,32768 --threads 1,2 --seeds 1
    figure sweep/*-passes-by-batch.svg passes-by-large-batch
    section sweeps "Large batches: generated IDs" "400,000 rows of 12 indicators, out of 100,000 with long-tailed counts."
    sweep newsgroups.svm --threads
    figure sweep/*-speed-up.svg speed-up
    section sweeps "Threads" "The default problem on newsgroups, with its free intercept, on one core and on all."
}

part_default_batch() {
    with_command
    measure timed python benches/default_batch.py ./svrg ijcnn1.svm 1e-3 a9a.svm 1e-3 w8a.svm 1e-2 dense.csr 1e-3 \
        long-rows.csr 1e-3 like-real-sim.csr 1e-3
    section sweeps "The default batch size" "Medians of seven seeds, to 1e-6. The rivals are b = 2, 4, … 256. \`long-rows\` is \
a generated ridge problem of 10,000 x 2,000, and \`like-real-sim\` has 10,000 generated sparse rows over 20,958 columns."
}

part_methods() {
    with_command && with_package
    methods() { measure timed python benches/methods.py imdb.svm --svrg ./svrg "$@"; }
    methods --only threads --repeats 5
    section methods "Free-SVRG on one thread and two" "The rate is the best of five fits of ten epochs. The seconds to \
the gap are from one fit."
    methods --only methods --repeats 1
    section methods "Every method" "Two threads, default settings and a budget of 20 passes."
    methods --only peers --repeats 2
    section methods "Beside Cyanure and scikit-learn" "Two threads, of which scikit-learn's SAGA uses one."
}

part_reading() {
    with_command
    measure timed python benches/reading.py ./svrg imdb.svm speed
    section reading "Speed and memory" "Each time of svrg is the least of three loads, and scikit-learn's \
\`load_svmlight_file\` ran once. Memory is the peak resident size of the whole process."
    measure timed python benches/reading.py ./svrg imdb.svm scaling
    section reading "Ten times the input" "Generated files, and ten copies of each in one file. Times are the least of \
three, for the whole process, whose start counts for more in the small runs. A table with a text column is read twice."
}

part_caps() {
    with_command
    measure untimed python benches/reading.py ./svrg imdb.svm cap
    section reading "Under a 400 MB cap on private memory" "One run each, with \`RLIMIT_DATA\` set. Eight copies are \
1.8 GB of text."
}

part_drop_in() {
    with_command
    measure timed python benches/liblinear_and_tuning.py --svrg ./svrg --train imdb.svm
    section liblinear-and-tuning "From text to a model file" "\`-s 7\` with every other option at its default, beside \
LIBLINEAR's own one-thread program. Seconds are the whole process's, and memory is its peak resident size. The \
objective is computed from the model file; lower is better."
}

part_tuning() {
    with_command
    measure timed python benches/liblinear_and_tuning.py --svrg ./svrg --tune a9a.svm newsgroups.svm
    section liblinear-and-tuning "Five folds, twenty penalties" "Logistic regression with C from 1e-4 to 1e4, scored by \
log loss, then a refit. Loading is not counted. Each program draws its own stratified folds. scikit-learn runs L-BFGS \
at its default tolerance, with \`n_jobs\` set to the cores."
}

part_python() {
    with_package
    measure timed python benches/python_overhead.py imdb.svm a9a.svm --repeats 7
    section python "Time and memory" "Python is all of \`LogisticRegression().fit(X, y)\` on f64 CSR, as the first large \
fit of a new process, and Rust is the library's own clock within that same call. Each is the median of 7 fits. Peak \
growth is the most by which resident memory rose during any of them."
}

# bench timed|untimed NAME ARGUMENTS...: builds one of cargo's benchmarks, and then runs it.
bench() {
    cargo_here untimed bench --locked --bench "$2" --no-run
    cargo_here "$1" bench -q --locked --bench "$2" -- "${@:3}" >output.md
    command="cargo bench --bench $2"
}

part_kernels() {
    bench timed kernels --warm-up-time 0.1 --measurement-time 0.3 --nresamples 1000 --noplot --output-format bencher
    # A line reads: test KERNEL/TIER/ELEMENTS ... bench: NANOSECONDS ns/iter
    tr -d '\n' <output.md | sed 's/test /\n/g' | awk -F / '
        function rate(tier) { return (name, tier) in rates ? sprintf("%.2f", rates[name, tier]) : "not measured" }
        NF > 2 {
            if (!seen[$1]++) names[count++] = $1
            time = $3; sub(/.*bench: */, "", time); gsub(/,/, "", time)
            rates[$1, $2] = ($3 + 0) / (time + 0)
        }
        END {
            print "| kernel | portable | AVX2 | AVX-512 |\n| --- | ---: | ---: | ---: |"
            for (i = 0; i < count; i++) {
                name = names[i]
                print "| " name " | " rate("portable") " | " rate("avx2") " | " rate("avx512") " |"
            }
        }' >table.md
    mv table.md output.md
    section engine "Kernels on each tier" "Elements a nanosecond on one thread, with the data in cache: multiply-adds for \
the kernels on rows (256 rows of 128 entries, over 16,384 columns if sparse), and numbers for those on vectors (1,024 \
long). A tier that the CPU lacks cannot be measured. The Gram matrix is a product by faer, which picks its own \
instructions on every tier."
}

part_snapshot() {
    bench timed snapshot
    section engine "A dense snapshot against the memory bandwidth" "The median of nine snapshots of the logistic loss \
(margins, derivatives, objective and gradient) over 512 MiB of rows, beside the best of eight plain reads of as many bytes."
    provide imdb.svm && provide kddcup99.svm
    bench timed snapshot "$PWD/imdb.svm" "$PWD/kddcup99.svm"
    command+=" -- imdb.svm kddcup99.svm"
    section engine "A sparse snapshot against the memory bandwidth" "The same on mapped files. The bytes are those of the \
values and of one numbering of the columns."
}

part_memory() {
    bench untimed memory
    section engine "Private memory of a mapped fit" "The peak anonymous memory of \`svrg train\` by each method, sampled \
every half millisecond, on generated sparse files under the logistic loss. Pages of the mapped file are shared with the \
system's cache, and are not counted."
}

part_threads() {
    bench timed threads
    section scale "64 threads, counted" "Generated data at the default tolerance. The parts of each fork ran in turn on one \
core, and their times were added up along the longest chain. The last column is thus the most that 64 cores \
could gain over one, if threads cost each other nothing. It is no speed-up that was seen."
}

part_ranks() {
    with_command --features mpi
    measure untimed python benches/scale.py ./svrg ranks kddcup99.svm imdb.svm
    section scale "Rounds and bytes on 1 to 16 ranks" "Open MPI over shared memory, one thread a rank, row ranges of one \
mapped file in the order of its text, C = 1. A round is one reduction, and the bytes are those that each rank puts in; a \
network carries about twice as many. The script checks each objective against that of one rank."
}

part_past_memory() {
    with_command
    measure untimed python benches/scale.py ./svrg memory imdb.svm
    section scale "Eight copies of imdb in 400 MB" "The copies are sorted by label, and have 400,000 rows and 124 million \
nonzeros. Both commands run under a cap of 400 MB on private memory (\`RLIMIT_DATA\`), which is sampled every 10 ms. The \
excess is the objective's, relative to a fit of one copy to 1e-9 under the same λ₂."
    measure untimed python benches/scale.py ./svrg memory imdb.svm --copies 16 --cached 0.4
    section scale "Less memory than data" "The script holds all of the machine's memory but 40% of the file's size, so the \
kernel evicts by its own rules. The bytes read are the whole command's: with the checks on opening and the fit's \
samples, which do not count as passes."
}

part_huge() {
    with_command
    measure untimed python benches/scale.py ./svrg huge
    section scale "More than 2³¹ nonzeros" "The file is made of copies of generated binary rows. Both commands run under \
the 400 MB cap, and the excess is relative to a fit of one copy."
}

# study TITLE FIGURE TEXT ARGUMENTS...: the title begins with its name. It is judged in passes, so no clock may end a run.
study() {
    local name=${1%%,*}
    with_command
    measure untimed svrg study "$name" "${@:4}" --threads 1 --max-seconds 1e6
    python benches/verdicts.py "svrg-$name/results.json" >output.md
    [[ -z $2 ]] || figure "svrg-$name/$2.svg" "$name"
    section studies "$1" "$3"
}

papers_sets=(ijcnn1.svm like-real-sim.csr like-msd.csr like-slice.csr --max-passes 60)

part_theory_settings() {
    study theory-settings ijcnn1.svm-logistic-0.001-passes "Passes over those of \`svrg\`, at three settings: b = 1 with \
m = n, b\\* with m = n, and b = 1 with m\\*." "${papers_sets[@]}"
}

part_batch_size() { study batch-size "" "The passes at b\\* over the fewest at b = 1, 100, √n and n." "${papers_sets[@]}"; }

part_loop_length() { study loop-length "" "The passes at the worst loop length over those at the best." "${papers_sets[@]}"; }

part_tuning_free() {
    study tuning-free mushrooms.svm-logistic-0.000123-b-64-passes "Ratios of the passes that a digit of ‖∇F‖ takes. The \
six runs that tuned each rival are not counted." mushrooms.svm
}

part_step_robustness() {
    study step-robustness mushrooms.svm-logistic-0.000123-b-64-by-step "Column 1 is the digits of ‖∇F‖ between the best \
step and the worst. Columns 2 to 4 are the other method's digits over those of untuned \`ada-svrg\`. Column 5 is how many \
more of the six steps work." mushrooms.svm
}

part_interpolation() {
    study interpolation "" "Ratios of passes, but for the claim of no switch, which counts the seeds that switched."
}

part_epoch_length() {
    local ratios="The passes of \`sm-svrg-plus\` over those of the best rival named."
    study "epoch-length, logistic" "" "$ratios" ijcnn1.svm a9a.svm
    study "epoch-length, ridge" "" "$ratios" abalone.svm cadata.svm --loss squared
}

part_rates() { study rates generated-squared-passes "The measured powers of κ, on a generated ridge problem."; }

part_convex_rates() { study convex-rates "" "The measured powers, on generated least squares without a penalty."; }
