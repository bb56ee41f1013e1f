//! Putting back the cores that a thread may use, after it was pinned.

/// The calling thread's set of cores, which is restored when this is dropped.
pub struct SavedAffinity {
    cores: Option<system::Cores>,
    stays_on_its_thread: std::marker::PhantomData<*const ()>,
}

impl SavedAffinity {
    pub fn of_this_thread() -> Self {
        Self { cores: system::get(), stays_on_its_thread: std::marker::PhantomData }
    }
}

impl Drop for SavedAffinity {
    fn drop(&mut self) {
        self.cores.iter().for_each(system::set);
    }
}

#[cfg(target_os = "linux")]
mod system {
    pub type Cores = libc::cpu_set_t;

    pub fn get() -> Option<Cores> {
        // SAFETY: all zeros is a valid set, and the call writes no more than the size given.
        unsafe {
            let mut cores = std::mem::zeroed();
            (libc::sched_getaffinity(0, size_of::<Cores>(), &mut cores) == 0).then_some(cores)
        }
    }

    pub fn set(cores: &Cores) {
        // SAFETY: the call reads no more than the size given.
        unsafe { libc::sched_setaffinity(0, size_of::<Cores>(), cores) };
    }
}

/// A thread has no cores of its own here, but a tag: threads of different tags are kept apart.
#[cfg(target_os = "macos")]
mod system {
    pub type Cores = libc::integer_t;

    const POLICY: libc::thread_policy_flavor_t = libc::THREAD_AFFINITY_POLICY as _;

    pub fn get() -> Option<Cores> {
        let (mut tag, mut count, mut default) = (0, 1, 0);
        // SAFETY: the thread is this one, and the call writes no more than `count` integers.
        let status = unsafe {
            let thread = libc::pthread_mach_thread_np(libc::pthread_self());
            libc::thread_policy_get(thread, POLICY, &mut tag, &mut count, &mut default)
        };
        (status == libc::KERN_SUCCESS).then_some(tag)
    }

    pub fn set(tag: &Cores) {
        // SAFETY: the thread is this one, and the call reads one integer.
        unsafe {
            libc::thread_policy_set(libc::pthread_mach_thread_np(libc::pthread_self()), POLICY, &mut { *tag }, 1)
        };
    }
}

#[cfg(windows)]
mod system {
    use windows_sys::Win32::System::Threading::{GetCurrentThread, GetThreadGroupAffinity, SetThreadGroupAffinity};

    pub type Cores = windows_sys::Win32::System::SystemInformation::GROUP_AFFINITY;

    pub fn get() -> Option<Cores> {
        let mut cores = Cores::default();
        // SAFETY: the handle stands for this thread, and the call fills in one structure.
        (unsafe { GetThreadGroupAffinity(GetCurrentThread(), &mut cores) } != 0).then_some(cores)
    }

    pub fn set(cores: &Cores) {
        // SAFETY: the handle stands for this thread, and the place for the old value may be null.
        unsafe { SetThreadGroupAffinity(GetCurrentThread(), cores, std::ptr::null_mut()) };
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
mod system {
    pub type Cores = ();

    pub fn get() -> Option<Cores> {
        None
    }

    pub fn set((): &Cores) {}
}
