//! Makes some of SQLite's reads or writes fail, on this thread only.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::sync::Once;

use nix::errno::Errno;
use nix::libc;
use rusqlite::ffi;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Read,
    Write,
}

/// So many accesses of this kind go well, and then so many fail.
#[derive(Clone, Copy, Debug)]
pub struct Failures {
    pub access: Access,
    pub after: usize,
    pub count: usize,
    pub error: Errno,
}

thread_local!(static PLANNED: Cell<Option<Failures>> = const { Cell::new(None) });

fn fails(access: Access) -> bool {
    let Some(mut plan) = PLANNED.get().filter(|plan| plan.access == access && plan.count > 0) else { return false };
    let fails = plan.after == 0;
    if fails {
        plan.count -= 1;
        plan.error.set();
    }
    PLANNED.set(Some(Failures { after: plan.after.saturating_sub(1), ..plan }));
    fails
}

extern "C" fn read(file: c_int, into: *mut c_void, count: usize, offset: libc::off64_t) -> isize {
    // SAFETY: these are SQLite's own arguments for this call.
    if fails(Access::Read) { -1 } else { unsafe { libc::pread64(file, into, count, offset) } }
}

extern "C" fn write(file: c_int, from: *mut c_void, count: usize, offset: libc::off64_t) -> isize {
    // SAFETY: as above.
    if fails(Access::Write) { -1 } else { unsafe { libc::pwrite64(file, from, count, offset) } }
}

type Call = extern "C" fn(c_int, *mut c_void, usize, libc::off64_t) -> isize;

/// Also tells whether any access has failed.
pub fn with_failures<T>(plan: Failures, work: impl FnOnce() -> T) -> (T, bool) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let calls: [(&CStr, Call); 4] =
            [(c"pread", read), (c"pread64", read), (c"pwrite", write), (c"pwrite64", write)];
        for (name, call) in calls {
            // SAFETY: SQLite offers this for tests, and calls each function with the arguments of its name.
            unsafe {
                let vfs = ffi::sqlite3_vfs_find(std::ptr::null());
                let call = std::mem::transmute::<Call, unsafe extern "C" fn()>(call);
                (*vfs).xSetSystemCall.unwrap()(vfs, name.as_ptr(), Some(call));
            }
        }
    });
    PLANNED.set(Some(plan));
    let done = work();
    (done, PLANNED.take().is_some_and(|left| left.count < plan.count))
}
