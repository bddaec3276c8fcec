//! Every format that leaves a process: the public gRPC API, the peer protocol and what is kept on disk.
//!
//! Fields may be added to any of them. A field number is never reused, and its meaning never changes.

mod grant_type;

use std::sync::LazyLock;

pub use generated::quorate::peer::v1 as peer;
pub use generated::quorate::state::v1 as state;
pub use generated::quorate::storage::v1 as storage;
pub use generated::quorate::v1 as public;

/// The public API's encoded `FileDescriptorSet`, for gRPC reflection.
pub const PUBLIC_DESCRIPTOR: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/public.descriptor"));

// The nesting mirrors the package names, because generated code refers to other packages by relative path.
#[allow(clippy::large_enum_variant)]
mod generated {
    pub mod quorate {
        pub mod v1 {
            tonic::include_proto!("quorate.v1");
        }
        pub mod peer {
            pub mod v1 {
                tonic::include_proto!("quorate.peer.v1");
            }
        }
        pub mod state {
            pub mod v1 {
                pub use crate::grant_type::GrantType;

                tonic::include_proto!("quorate.state.v1");
            }
        }
        pub mod storage {
            pub mod v1 {
                tonic::include_proto!("quorate.storage.v1");
            }
        }
    }
}

impl From<state::Refusal> for state::Refused {
    fn from(reason: state::Refusal) -> Self {
        reason.about(String::new())
    }
}

impl state::Refusal {
    /// This refusal, with the name that it is about.
    pub fn about(self, name: impl Into<String>) -> state::Refused {
        state::Refused { reason: self.into(), name: name.into() }
    }
}

/// Gives enums a `label`: the name of a value as APIs and records show it, such as `session_limit`.
macro_rules! labels {
    ($($name:ident: $prefix:literal,)+) => {$(
        impl state::$name {
            pub fn label(self) -> String {
                self.as_str_name().trim_start_matches($prefix).to_ascii_lowercase()
            }
        }
    )+};
}

labels! {
    EndReason: "END_REASON_",
    EventKind: "EVENT_KIND_",
    KeyState: "KEY_STATE_",
    OperatorRole: "OPERATOR_ROLE_",
    OperatorState: "OPERATOR_STATE_",
    Refusal: "REFUSAL_",
    SessionKind: "SESSION_KIND_",
}

impl state::Algorithm {
    /// As callers name it. But for one, that is the `alg` of RFC 7518 and RFC 8037.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "",
            Self::Es256 => "ES256",
            Self::Rs256 => "RS256",
            Self::Eddsa => "EdDSA",
            Self::Hs256 => "HS256",
            Self::Es256Secp256k1 => "ES256-secp256k1",
        }
    }

    /// The `alg` in the header of what it signs.
    pub fn header_name(self) -> &'static str {
        if self == Self::Es256Secp256k1 { Self::Es256.name() } else { self.name() }
    }

    fn or(self, default: Self) -> Self {
        if self == Self::Unspecified { default } else { self }
    }
}

impl state::Client {
    /// What this client's access tokens are signed with.
    pub fn algorithm(&self) -> state::Algorithm {
        self.profile().algorithm().or(state::Algorithm::Es256)
    }

    pub fn profile(&self) -> &state::TokenProfile {
        static DEFAULT: LazyLock<state::TokenProfile> = LazyLock::new(Default::default);
        self.token_profile.as_ref().unwrap_or(&DEFAULT)
    }

    /// What its ID tokens are signed with (OpenID Connect Core §3.1.3.7).
    pub fn id_algorithm(&self) -> state::Algorithm {
        self.id_token_algorithm().or(state::Algorithm::Rs256)
    }

    /// Whether it registered itself, and nobody has signed in to it. Anyone can make such a client.
    pub fn is_untried(&self) -> bool {
        self.registration.is_some_and(|registration| !registration.used)
    }

    /// A client that signs people in needs no registration of the two scopes that only steer the protocol.
    pub fn allows_scope(&self, scope: &str) -> bool {
        let steers = matches!(scope, "openid" | "offline_access");
        self.scopes.iter().any(|own| own == scope) || (steers && self.signs_people_in())
    }

    pub fn signs_people_in(&self) -> bool {
        self.has_grant(state::GrantType::AuthorizationCode) || self.has_grant(state::GrantType::DeviceCode)
    }

    pub fn has_permission(&self, permission: &str) -> bool {
        self.permissions.iter().any(|own| own == permission)
    }

    /// Whether this id is the URL of a metadata document. No other id has a slash.
    pub fn is_document_id(id: &str) -> bool {
        id.contains("://")
    }

    /// The id of the record of the client that goes by `id` in the tenant. Each tenant has its own record of a metadata
    /// document, under an id that no audience can equal.
    pub fn record_id(id: &str, tenant: &str) -> String {
        if Self::is_document_id(id) { format!("{id} {tenant}") } else { id.to_owned() }
    }

    /// The id that a client goes by, from that of its record.
    pub fn public_id_of(record_id: &str) -> &str {
        record_id.split_once(' ').map_or(record_id, |(url, _)| url)
    }

    pub fn public_id(&self) -> &str {
        Self::public_id_of(&self.id)
    }

    pub fn has_grant(&self, grant: state::GrantType) -> bool {
        self.grant_types.iter().any(|own| own == grant.name())
    }

    /// Tells it from every other client that has had its id. Unlike the incarnation, this outlasts a revocation.
    pub fn identity(&self) -> u64 {
        self.first_incarnation.unwrap_or(self.incarnation)
    }

    /// Whether it is neither disabled nor of a suspended tenant.
    pub fn is_in_service(&self) -> bool {
        !self.disabled && !self.suspended
    }
}

impl state::OperatorSession {
    /// One that has no label goes by the start of its token's MAC, until it is renewed.
    pub fn id(&self) -> String {
        let of_mac = || self.token_mac.iter().take(8).map(|byte| format!("{byte:02x}")).collect();
        self.label.as_ref().map_or_else(of_mac, |label| label.id.clone())
    }
}

impl state::Tenant {
    pub fn settings(&self) -> &state::TenantSettings {
        static DEFAULT: LazyLock<state::TenantSettings> = LazyLock::new(Default::default);
        self.settings.as_ref().unwrap_or(&DEFAULT)
    }

    pub fn registration_policy(&self) -> &state::RegistrationPolicy {
        static DEFAULT: LazyLock<state::RegistrationPolicy> = LazyLock::new(Default::default);
        self.settings().client_registration.as_ref().unwrap_or(&DEFAULT)
    }

    pub fn allotment(&self) -> &state::Allotment {
        static DEFAULT: LazyLock<state::Allotment> = LazyLock::new(Default::default);
        self.allotment.as_ref().unwrap_or(&DEFAULT)
    }
}

impl state::Share {
    /// The tenant's grant, if this is shared with it.
    pub fn grant_of(&self, tenant: &str) -> Option<u64> {
        let place = self.guests.binary_search_by(|guest| guest.tenant.as_str().cmp(tenant));
        place.ok().and_then(|place| self.guests.get(place)).map(|guest| guest.grant).or(self.everyone)
    }

    /// Whether the tenant owns it, or it is shared with the tenant.
    pub fn serves(&self, tenant: &str) -> bool {
        self.owner == tenant || self.grant_of(tenant).is_some()
    }
}

impl state::SessionKind {
    /// The others have a cookie instead.
    pub fn has_tokens(self) -> bool {
        !matches!(self, Self::Browser | Self::Gateway)
    }

    /// Whether it came from a browser session, and ends with that.
    pub fn is_from_code(self) -> bool {
        matches!(self, Self::Code | Self::Gateway)
    }

    /// Whether a person was sent to Quorate's pages for it, so that their consent limits what its client learns.
    pub fn is_from_browser(self) -> bool {
        self.is_from_code() || self == Self::Device
    }
}

impl state::Factor {
    /// Whether a sign-in with it has had more than one factor.
    pub fn completes(self) -> bool {
        matches!(self, Self::OneTimeCode | Self::Passkey | Self::SeveralElsewhere)
    }
}

impl state::SessionDetails {
    pub fn has_second_factor(&self) -> bool {
        self.factors().any(state::Factor::completes)
    }
}

impl state::Webhook {
    pub fn wants(&self, event: &state::Event) -> bool {
        self.kinds.is_empty() || self.kinds.contains(&event.kind)
    }
}

impl From<state::EnableWebhook> for state::ChangeWebhook {
    fn from(state::EnableWebhook { tenant, id, enabled }: state::EnableWebhook) -> Self {
        Self { tenant, id, enabled: Some(enabled), ..Self::default() }
    }
}

impl state::Provider {
    pub fn options(&self) -> &state::ProviderOptions {
        static DEFAULT: LazyLock<state::ProviderOptions> = LazyLock::new(Default::default);
        self.options.as_ref().unwrap_or(&DEFAULT)
    }
}

static NO_PROFILE: LazyLock<state::Profile> = LazyLock::new(Default::default);

impl state::Federate {
    pub fn profile(&self) -> &state::Profile {
        self.profile.as_ref().unwrap_or(&NO_PROFILE)
    }
}

impl state::User {
    pub fn profile(&self) -> &state::Profile {
        self.profile.as_ref().unwrap_or(&NO_PROFILE)
    }

    /// The second factor, if signing in needs one.
    pub fn confirmed_otp(&self) -> Option<&state::Otp> {
        self.otp.as_ref().filter(|otp| otp.confirmed)
    }

    /// Whether they have chosen that their password alone is not enough.
    pub fn asks_for_second_factor(&self) -> bool {
        self.confirmed_otp().is_some() || self.passkey_after_password
    }
}
