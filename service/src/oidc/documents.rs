//! An authorization request whose `client_id` is the URL of a metadata document.

use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::Client;
use quorate_raft::Consistency;

use super::request::AuthorizationRequest;
use crate::base::urls::respelled;
use crate::base::{Call, Error};
use crate::state::Store;
use crate::tenancy::SelfRegistration;

/// The same request with its tenant, in which that client now has a record. Any other request comes back as it is.
///
/// Such a client knows of no tenant, so unless it names one it is that of the API that it wants to call.
pub(super) async fn follow(
    store: &Store,
    registration: &SelfRegistration,
    call: &Call,
    request: AuthorizationRequest,
) -> Result<AuthorizationRequest, Error> {
    let Some(url) = request.get("client_id").filter(|id| Client::is_document_id(id)) else { return Ok(request) };
    let tenant = store.read(Consistency::Default, |reader| {
        reader.view.needs_latest();
        let owner_of = |name: &str| reader.view.owner_of(name).or_else(|| reader.view.owner_of(&respelled(name)?));
        let owner = request.get("resource").or(request.get("audience")).and_then(owner_of);
        Ok(request.get("tenant").or(owner).unwrap_or(DEFAULT_TENANT).to_owned())
    });
    let tenant = tenant.await?;
    // Boxed, so that other clients' requests do not carry the room for its outbound call.
    Box::pin(registration.follow_document(call, &tenant, url)).await?;
    Ok(request.with("tenant", &tenant))
}
