//! The OAuth grant types. A client's record holds their names, which are also those of the token endpoint.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GrantType {
    /// RFC 6749 §4.4
    ClientCredentials,
    /// RFC 6749 §6
    RefreshToken,
    /// RFC 6749 §4.1
    AuthorizationCode,
    /// RFC 8693
    TokenExchange,
}

impl GrantType {
    /// Only these can be registered or asked for. Discovery lists them in this order.
    pub const ALL: [Self; 4] =
        [Self::ClientCredentials, Self::RefreshToken, Self::AuthorizationCode, Self::TokenExchange];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|grant| grant.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::ClientCredentials => "client_credentials",
            Self::RefreshToken => "refresh_token",
            Self::AuthorizationCode => "authorization_code",
            Self::TokenExchange => "urn:ietf:params:oauth:grant-type:token-exchange",
        }
    }
}
