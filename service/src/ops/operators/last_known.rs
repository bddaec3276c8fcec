//! Recognising an operator on a node that has no quorum, and so cannot check their session.

use super::Operators;
use crate::base::{Error, Secret};
use crate::state::Purpose;

/// Someone who was signed in when this node last heard from the cluster. Their session may have been ended since, so
/// this is good for no change, and for nothing of the state.
#[derive(Debug)]
pub struct LastKnownOperator(());

impl Operators {
    /// It takes no API token, since one of those may never expire.
    pub fn recognise(&self, token: &Secret) -> Result<LastKnownOperator, Error> {
        self.store.peek(|reader| {
            let token_mac = reader.data_key()?.fingerprint(Purpose::OPERATOR_TOKEN, token);
            let signed_in = reader.view.signed_in_operator(&token_mac, reader.now).ok_or(Error::InvalidOperator)?;
            let refusal = Error::Forbidden("this needs an operator's session, not an API token");
            signed_in.session.map(|_| LastKnownOperator(())).ok_or(refusal)
        })
    }
}
