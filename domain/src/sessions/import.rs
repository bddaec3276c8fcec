//! Making the table of sessions from a snapshot's records. They come in the order of their ids, so each page is written
//! once, and the index by subject is sorted at the end.

use std::collections::BTreeMap;

use prost::Message;

use super::pages::Filler;
use super::table::{Listing, Sessions};
use crate::apply::Undecodable;
use crate::model::{self, SessionDetails};

#[derive(Default)]
pub(crate) struct SessionImporter {
    /// All but the indexes that are paged.
    sessions: Sessions,
    by_id: Filler<16, true>,
    /// By their first byte, so that each part can be freed as soon as it is in pages.
    listings: BTreeMap<u8, Vec<Listing>>,
    /// Those of the last record, whose room serves the next.
    details: SessionDetails,
}

impl SessionImporter {
    pub fn add(&mut self, record: model::Session) -> Result<(), Undecodable> {
        self.details.clear();
        self.details.merge(&*record.details)?;
        let (packed, listing) = self.sessions.take_in(record, &self.details)?;
        if let Some(listing) = listing {
            self.listings.entry(listing[0]).or_default().push(listing);
        }
        self.by_id.push(&packed).then_some(()).ok_or(Undecodable::Field("order of sessions"))
    }

    pub fn finish(mut self, opened: u64) -> Result<Sessions, Undecodable> {
        self.sessions.opened = opened;
        let listings = self.listings.into_values().map(|mut run| {
            run.sort_unstable();
            run
        });
        self.sessions.with_indexes(self.by_id.finish(), listings)
    }
}
