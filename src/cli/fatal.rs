//! Ending in words where nothing can unwind: in a signal handler, and where the system refuses an allocation that the
//! library's budget did not foresee.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fmt::Arguments;
use std::io::{Cursor, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use rustix::process::{Resource, getrlimit};
use svrg::internal::{Bytes, remove_drafts};

use crate::exit::Exit;

/// Prints an error and exits. It neither allocates nor takes a lock, and only the first thread to fail is heard.
pub fn fail(cause: Arguments) -> ! {
    static HAS_FAILED: AtomicBool = AtomicBool::new(false);
    while HAS_FAILED.swap(true, SeqCst) {
        std::hint::spin_loop();
    }
    remove_drafts();
    let mut line = Cursor::new([0; 8192]);
    let _ = writeln!(line, "error: {cause}");
    let _ = rustix::io::write(std::io::stderr(), &line.get_ref()[..line.position() as usize]);
    signal_hook::low_level::exit(Exit::Failed as i32)
}

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[inline]
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() { refused(Bytes(size as u128)) } else { block }
}

#[cold]
fn refused(need: Bytes) -> ! {
    let limit = [Resource::Data, Resource::As].into_iter().filter_map(|resource| getrlimit(resource).current).min();
    match limit.map(|bytes| Bytes(bytes.into())) {
        Some(limit) => {
            fail(format_args!("the work needs another {need} of memory, but this process is limited to {limit}"))
        }
        None => fail(format_args!("the work needs another {need} of memory, which the system has refused")),
    }
}

// SAFETY: each call goes to the system's allocator as it is, and returns its block or does not return.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) }, size.saturating_sub(layout.size()))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
