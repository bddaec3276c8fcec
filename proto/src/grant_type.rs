//! The OAuth grant types. A client's record holds their names, which are also those of the token endpoint.

/// One list makes the variants, their names and `ALL`, so that a new grant cannot be left out of any.
macro_rules! grant_types {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum GrantType {
            $($(#[$doc])* $variant,)*
        }

        impl GrantType {
            /// Discovery lists them in this order.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

grant_types! {
    /// RFC 6749 §4.4
    ClientCredentials = "client_credentials",
    /// RFC 6749 §6
    RefreshToken = "refresh_token",
    /// RFC 6749 §4.1
    AuthorizationCode = "authorization_code",
    /// RFC 8693
    TokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange",
    /// RFC 8628
    DeviceCode = "urn:ietf:params:oauth:grant-type:device_code",
}

impl GrantType {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|grant| grant.name() == name)
    }
}
