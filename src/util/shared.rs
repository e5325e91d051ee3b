//! Values that several tasks or threads use.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The lock is held only while copying, so that a scrape and a bus never wait long for each other.
#[derive(Default)]
pub struct Shared<T>(Arc<Mutex<T>>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Keeps one copy of equal values, for as long as any is in use.
pub struct Pool<T>(Mutex<Vec<Weak<T>>>);

impl<T: PartialEq> Pool<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub fn share(&self, value: T) -> Arc<T> {
        let mut in_use = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        in_use.retain(|known| known.strong_count() > 0);
        let known = in_use.iter().filter_map(Weak::upgrade).find(|known| **known == value);
        known.unwrap_or_else(|| {
            let value = Arc::new(value);
            in_use.push(Arc::downgrade(&value));
            value
        })
    }
}
