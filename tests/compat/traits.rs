//! The traits of every type, those that the compiler infers among them. The compiler is the judge.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use svrg::*;

macro_rules! implement {
    ([$($bounds:tt)*] for $($each:ty),+) => {
        const _: () = {
            const fn holds<T: $($bounds)*>() {}
            $(holds::<$each>();)+
        };
    };
}

trait Plain: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Plain for T {}

implement!([Plain + Copy] for Matrix, Values, Ints, Targets, Examples);
implement!([Plain + Copy + PartialEq + 'static] for Loss, Penalty, Epoch, Timing);
implement!([Plain + Copy + Eq + 'static] for Method, Batch, LoopLength, Sampling, SnapshotRule, Scaling, Decay);
implement!([Plain + Copy + Eq + 'static] for LabelKind, TextFormat, Missing);
implement!([Plain + Copy + Ord + Display + 'static] for Status);
implement!([Plain + Clone + PartialEq + 'static] for Settings, Tuning, ClassWeight, Coefficients, Report, Solution);
implement!([Plain + Clone + PartialEq + 'static] for Model, Features, Coding);
implement!([Plain + Clone + Eq + 'static] for Indices, MatrixError);
implement!([Plain + Clone + 'static] for Trained, ReadOptions);
implement!([Plain + Clone] for Predictions);
implement!([Plain + 'static] for Dataset, Labels);
implement!([Unpin] for Control, Progress);

implement!([Default] for Settings, Tuning, ClassWeight, Method, Control, Coefficients, Timing, ReadOptions, Missing);
implement!([FromStr<Err = Error> + Display] for Loss, Method, Batch, LoopLength);
implement!([FromStr<Err = Error> + Display] for Sampling, SnapshotRule, Scaling, Decay);
implement!([FromStr<Err = Error>] for TextFormat, Missing);
implement!([Serialize + DeserializeOwned] for Coding, LabelKind, Missing);
implement!([std::error::Error + Send + Sync + Unpin + 'static] for Error, MatrixError);
implement!([From<MatrixError>] for Error);
