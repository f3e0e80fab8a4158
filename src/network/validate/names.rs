//! Look-ups by name, whose changes by a scenario can be taken back.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

use crate::error::{Error, Result};

pub(super) struct Table<K, V> {
    entries: HashMap<K, V>,
    /// What each change replaced; none until a scenario begins.
    journal: Option<Vec<(K, Option<V>)>>,
}

pub(super) type Names<V> = Table<compact_str::CompactString, V>;

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { entries: HashMap::default(), journal: None }
    }
}

impl<K: Hash + Eq + Clone, V: Copy> Table<K, V> {
    pub fn reserve(&mut self, more: usize) {
        self.entries.reserve(more);
    }

    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).copied()
    }

    pub fn insert(&mut self, key: K, value: V) {
        match &mut self.journal {
            Some(journal) => journal.push((key.clone(), self.entries.insert(key, value))),
            None => _ = self.entries.insert(key, value),
        }
    }

    pub fn remove(&mut self, key: K) {
        let old = self.entries.remove(&key);
        self.journal.iter_mut().for_each(|journal| journal.push((key.clone(), old)));
    }

    /// Takes back every change since the last call.
    pub fn rewind(&mut self) {
        for (key, old) in self.journal.get_or_insert_default().drain(..).rev() {
            match old {
                Some(old) => self.entries.insert(key, old),
                None => self.entries.remove(&key),
            };
        }
    }
}

impl<V: Copy> Names<V> {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(|name| &**name)
    }

    pub fn look_up(&self, kind: &str, name: &str) -> Result<V> {
        self.get(name).ok_or_else(|| Error::unknown(kind, name, self.names()))
    }
}
