//! A value that is worked out when it is first asked for.

use std::sync::OnceLock;

pub(crate) struct Lazy<T>(OnceLock<T>);

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Lazy<T> {
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// No lock is held meanwhile, since a thread that waits inside rayon may take up a job that asks for the same value.
    pub fn get_or_make(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| {
            let value = make();
            self.0.get_or_init(|| value)
        })
    }
}
