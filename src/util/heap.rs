//! Keeps glibc's allocator from holding on to memory that is free.

#![allow(unsafe_code)]

/// Call it before any thread starts. Each would otherwise get a heap of its own, and not reuse what the others free.
pub fn share_among_threads() {
    // SAFETY: it takes no pointer, and only sets a limit.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::mallopt(nix::libc::M_ARENA_MAX, 1);
    }
}

/// A reload, a write or a report frees memory from among things that stay. By itself, glibc returns only the top of its heap.
pub fn return_free_memory() {
    // SAFETY: it takes no pointer, and locks each heap that it trims.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
