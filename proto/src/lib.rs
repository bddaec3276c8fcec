//! Every format that leaves a process: the public gRPC API, the peer protocol and what is kept on disk.
//!
//! Fields may be added to any of them. A field number is never reused, and its meaning never changes.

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
    KeyState: "KEY_STATE_",
    OperatorRole: "OPERATOR_ROLE_",
    OperatorState: "OPERATOR_STATE_",
    Refusal: "REFUSAL_",
}

impl state::Algorithm {
    /// The `alg` of RFC 7518 and RFC 8037.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "",
            Self::Es256 => "ES256",
            Self::Rs256 => "RS256",
            Self::Eddsa => "EdDSA",
            Self::Hs256 => "HS256",
        }
    }
}

impl state::Client {
    /// What this client's access tokens are signed with.
    pub fn algorithm(&self) -> state::Algorithm {
        let chosen = self.token_profile.map(|profile| profile.algorithm());
        chosen.filter(|chosen| *chosen != state::Algorithm::Unspecified).unwrap_or(state::Algorithm::Es256)
    }
}
