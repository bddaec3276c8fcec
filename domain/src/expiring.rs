//! A table of records that each have an owner and an end.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::ids::Timestamp;

pub(crate) trait Expires {
    fn id(&self) -> &[u8];
    fn owner(&self) -> String;
    fn expires_at(&self) -> Timestamp;
}

type ByExpiry = OrdSet<(Timestamp, Vec<u8>)>;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Expiring<R> {
    by_id: OrdMap<Vec<u8>, Arc<R>>,
    by_expiry: ByExpiry,
    by_owner: OrdMap<String, ByExpiry>,
}

impl<R: Expires> Expiring<R> {
    pub fn get(&self, id: &[u8]) -> Option<&R> {
        self.by_id.get(id).map(AsRef::as_ref)
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &R> {
        self.by_id.values().map(AsRef::as_ref)
    }

    pub fn count(&self, owner: &str) -> usize {
        self.by_owner.get(owner).map_or(0, OrdSet::len)
    }

    /// In the order in which they expire.
    pub fn of_owner<'a>(&'a self, owner: &str) -> impl Iterator<Item = &'a R> + use<'a, R> {
        self.by_owner.get(owner).into_iter().flatten().filter_map(|(_, id)| self.get(id))
    }

    /// The id of a record that expires at or before `mark`.
    pub fn first_expired(&self, mark: Timestamp) -> Option<Vec<u8>> {
        self.by_expiry.get_min().filter(|(at, _)| *at <= mark).map(|(_, id)| id.clone())
    }

    pub fn put(&mut self, record: R) {
        self.remove(record.id());
        let key = (record.expires_at(), record.id().to_vec());
        self.by_owner.entry(record.owner()).or_default().insert(key.clone());
        self.by_expiry.insert(key);
        self.by_id.insert(record.id().to_vec(), Arc::new(record));
    }

    pub fn remove(&mut self, id: &[u8]) -> Option<Arc<R>> {
        let record = self.by_id.remove(id)?;
        let key = (record.expires_at(), id.to_vec());
        self.by_expiry.remove(&key);
        remove_from(&mut self.by_owner, &record.owner(), &key);
        Some(record)
    }
}

/// An empty set goes too, so that equal contents make equal tables.
pub(crate) fn remove_from<T: Ord + Clone>(sets: &mut OrdMap<String, OrdSet<T>>, name: &str, item: &T) {
    if sets.get_mut(name).is_some_and(|set| set.remove(item).is_some() && set.is_empty()) {
        sets.remove(name);
    }
}
