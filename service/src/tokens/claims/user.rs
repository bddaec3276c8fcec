//! What tokens and userinfo say of a user.

use std::borrow::Cow;

use quorate_domain::model::{Client, SessionDetails, User};
use quorate_domain::{SessionId, TenantView};
use serde_json::{Map, Value, json};

use super::mapped::add_mapped;
use crate::base::input::has_word;
use crate::tenancy::UserId;
use crate::tenancy::clients::ClaimPlace;

/// The `sub` that this client knows the user by. An address that someone merely claimed is no name to go by.
pub(crate) fn subject_of<'a>(user: &'a User, client: &Client, details: &SessionDetails) -> &'a str {
    let email = &user.profile().email;
    if wants_email(client, details) && !email.is_empty() && !user.email_unproven { email } else { &user.id }
}

/// Tenants choose their people's ids, so a client that serves several can ask for a `sub` that names the tenant too.
pub(crate) fn qualified<'a>(subject: &'a str, client: &Client, details: &SessionDetails) -> Cow<'a, str> {
    if client.profile().qualified_subject { format!("{}/{subject}", details.tenant).into() } else { subject.into() }
}

pub(crate) fn access_claims<'a>(
    tenant: TenantView<'_, 'a>,
    user: &'a User,
    client: &Client,
    details: &SessionDetails,
    session: SessionId,
) -> Map<String, Value> {
    // Consent limits only a client that the person was sent to.
    let limited = details.kind().is_from_browser() || client.claims_follow_scope;
    let mut claims = names(tenant, user, if limited { &details.scope } else { "email profile" });
    let has_roles = shows_roles(client, &details.scope);
    let mut add = |name: &str, value: Value| drop(claims.insert(name.to_owned(), value));
    add("user_id", json!(UserId::new(&user.id, user.numeric_id)));
    if has_roles {
        add("roles", json!(user.profile().roles));
    }
    if !client.claims_follow_scope || asks_for_groups(&details.scope) {
        let groups = tenant.groups_of(user);
        add("permission_level", tenant.permission_level(&groups).into());
        add("groups", json!(groups));
    }
    if (client.profile().names_role || details.names_role) && has_roles {
        add("role", user.profile().roles.first().map_or("user", String::as_str).into());
        // The user's policies replace it, if there are any.
        add("policy", json!({}));
    }
    if let Some(by) = &details.impersonation {
        add("impersonation", true.into());
        add("impersonation_session_id", session.to_string().into());
        add("impersonator_id", json!(UserId::new(&by.impersonator_id, by.numeric_id)));
        add("impersonator_email", by.impersonator_email.as_str().into());
        // RFC 8693 §4.1
        add(
            "act",
            json!({ "sub": if wants_email(client, details) { &by.impersonator_email } else { &by.impersonator_id } }),
        );
    }
    add_mapped(&mut claims, tenant, user, client, ClaimPlace::AccessToken, &details.scope);
    claims
}

/// For ID tokens and userinfo (OpenID Connect Core §5.4).
pub(crate) fn identity_claims<'a>(
    tenant: TenantView<'_, 'a>,
    user: &'a User,
    client: &Client,
    place: ClaimPlace,
    scope: &str,
) -> Map<String, Value> {
    let mut claims = names(tenant, user, scope);
    if claims.contains_key("email") {
        claims.insert("email_verified".into(), user.profile().email_verified.into());
    }
    if asks_for_groups(scope) {
        claims.insert("groups".into(), json!(tenant.groups_of(user)));
    }
    add_mapped(&mut claims, tenant, user, client, place, scope);
    claims
}

/// Whether an access token may show its user's roles and policies.
pub(crate) fn shows_roles(client: &Client, scope: &str) -> bool {
    !client.claims_follow_scope || has_word(scope, "roles")
}

fn asks_for_groups(scope: &str) -> bool {
    has_word(scope, "profile") || has_word(scope, "groups")
}

fn names<'a>(tenant: TenantView<'_, 'a>, user: &'a User, scope: &str) -> Map<String, Value> {
    let profile = user.profile();
    let all = [
        ("email", "email", profile.email.as_str()),
        ("profile", "name", &profile.name),
        ("profile", "preferred_username", tenant.username_of(user)),
    ];
    let shown = all.into_iter().filter(|(needed, _, value)| has_word(scope, needed) && !value.is_empty());
    shown.map(|(_, claim, value)| (claim.to_owned(), value.into())).collect()
}

fn wants_email(client: &Client, details: &SessionDetails) -> bool {
    client.profile().email_as_subject || details.email_as_subject
}
