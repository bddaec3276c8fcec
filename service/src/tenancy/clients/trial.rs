//! Checking a client without a node, for a dry run.

use serde_json::Value;

use super::NewClient;
use crate::base::Error;
use crate::base::input::parse;

impl NewClient {
    /// What creating this client would be refused for, whatever else is stored.
    pub fn check(fields: Value) -> Result<(), Error> {
        parse::<Self>(fields)?.into_record("").map(drop)
    }
}
