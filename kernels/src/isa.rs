//! The choice of instruction set.

use crate::lanes::Lanes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Tier {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// Eight lanes in plain Rust, which tests the bodies at the width of AVX-512 on any CPU.
    #[cfg(test)]
    Emulated,
}

/// Proof that this CPU runs a tier of kernels, which are its methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Tier);

/// `SVRG_ISA` names a tier that is unknown, or that this CPU lacks.
#[derive(Clone, Debug, thiserror::Error)]
#[error("SVRG_ISA is '{asked}', but this CPU runs only: {available}")]
pub struct IsaError {
    asked: String,
    available: String,
}

/// A body written once for every vector type. `run` must be `#[inline(always)]`, as must all that
/// it calls, or the code is compiled without the tier's instructions.
pub(crate) trait Kernel {
    type Output;
    fn run<V: Lanes>(self) -> Self::Output;
}

impl Isa {
    /// Every tier that this CPU runs, slowest first.
    pub fn available() -> Vec<Isa> {
        #[allow(unused_mut)]
        let mut tiers = vec![Isa(Tier::Portable)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            tiers.push(Isa(Tier::Avx2));
            if is_x86_feature_detected!("avx512f") {
                tiers.push(Isa(Tier::Avx512));
            }
        }
        tiers
    }

    #[cfg(test)]
    pub(crate) fn under_test() -> Vec<Isa> {
        [Self::available(), vec![Isa(Tier::Emulated)]].concat()
    }

    pub fn fastest() -> Isa {
        Self::available().pop().unwrap_or(Isa(Tier::Portable))
    }

    /// The tier that the environment variable `SVRG_ISA` names, or else the fastest.
    pub fn from_environment() -> Result<Isa, IsaError> {
        let Some(asked) = std::env::var_os("SVRG_ISA").filter(|asked| !asked.is_empty()) else {
            return Ok(Self::fastest());
        };
        let tiers = Self::available();
        tiers.iter().copied().find(|isa| asked.eq_ignore_ascii_case(isa.name())).ok_or_else(|| IsaError {
            asked: asked.to_string_lossy().into_owned(),
            available: tiers.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", "),
        })
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Tier::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512 => "avx512",
            #[cfg(test)]
            Tier::Emulated => "emulated",
        }
    }

    /// The doubles in one of this tier's vectors.
    pub(crate) fn lanes(self) -> usize {
        struct Count;
        impl Kernel for Count {
            type Output = usize;
            fn run<V: Lanes>(self) -> usize {
                V::N
            }
        }
        self.dispatch(Count)
    }

    /// Runs a plain loop where the compiler may vectorise it with this tier's instructions. That
    /// needs the closure to be inlined, so mark a long one `#[inline(always)]`.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        struct Plain<F>(F);
        impl<T, F: FnOnce() -> T> Kernel for Plain<F> {
            type Output = T;
            #[inline(always)]
            fn run<V: Lanes>(self) -> T {
                (self.0)()
            }
        }
        self.dispatch(Plain(work))
    }

    #[inline(always)]
    pub(crate) fn dispatch<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            Tier::Portable => portable(kernel),
            // SAFETY: only `available` makes this tier, after it has detected AVX2 and FMA.
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2 => unsafe { avx2(kernel) },
            // SAFETY: only `available` makes this tier, after it has detected AVX-512F too.
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512 => unsafe { avx512(kernel) },
            #[cfg(test)]
            Tier::Emulated => kernel.run::<crate::lanes::emulated::Emulated>(),
        }
    }
}

#[inline(never)]
fn portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<crate::lanes::portable::Portable>()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn avx2<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<crate::lanes::avx2::Avx2>()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,avx512f")]
fn avx512<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<crate::lanes::avx512::Avx512>()
}
