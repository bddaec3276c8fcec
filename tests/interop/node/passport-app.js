// A web application that signs people in with passport-openidconnect, at HEX IAM's addresses.
import { randomUUID } from "node:crypto";
import process from "node:process";
import express from "express";
import session from "express-session";
import passport from "passport";
import Strategy from "passport-openidconnect";

const { port, issuer, client_id: clientID, client_secret: clientSecret } = JSON.parse(process.argv[2]);

const options = {
  issuer,
  authorizationURL: `${issuer}/api/v1/oidc/authorize`,
  tokenURL: `${issuer}/api/v1/oidc/token`,
  userInfoURL: `${issuer}/api/v1/oidc/userinfo`,
  clientID,
  clientSecret,
  callbackURL: `http://localhost:${port}/callback`,
  scope: ["profile", "email"],
  skipUserProfile: false,
};
passport.use(new Strategy(options, (from, profile, done) => done(null, { from, profile })));

const signIn = passport.authenticate("openidconnect", { session: false });
express()
  .use(session({ secret: randomUUID(), resave: false, saveUninitialized: false }))
  .get("/sign-in", signIn)
  .get("/callback", signIn, (request, response) => response.type("text").send(JSON.stringify(request.user)))
  .listen(port, "127.0.0.1");
