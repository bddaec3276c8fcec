//! The region in which operators want the leader to be.

use crate::apply::{DONE, Ruling, Step};
use crate::model::PreferRegion;
use crate::{State, View};

impl State {
    /// As this replica has it, which may be out of date.
    pub fn preferred_region(&self) -> Option<&str> {
        self.preferred_region.as_deref()
    }

    /// Not fenced: no verdict on a token depends on it.
    pub(crate) fn prefer_region(&mut self, command: PreferRegion, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("cluster.prefer_region", &command.region);
        self.set_preferred_region(&command.region);
        DONE
    }

    /// Commands and records say "none" with an empty name.
    pub(crate) fn set_preferred_region(&mut self, region: &str) {
        self.preferred_region = (!region.is_empty()).then(|| region.into());
    }
}

impl<'a> View<'a> {
    pub fn preferred_region(&self) -> Option<&'a str> {
        self.needs_latest();
        self.state.preferred_region()
    }
}
