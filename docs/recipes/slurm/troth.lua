-- The settings of job_submit.lua. Put both beside slurm.conf. This file is read again for each job.
return {
  -- Give an address and no name if you can: the time for looking a name up cannot be limited.
  url = "http://127.0.0.1:7401",
  -- For https: the CA of the node's certificate.
  -- ca_file = "/etc/slurm/troth-ca.pem",
  -- From "troth token scheduler LABEL". Only Slurm's user should be able to read it.
  token_file = "troth.token",

  -- "allow" or "deny" the job of a login that the node does not know.
  unknown_user = "allow",
  -- "allow" or "deny" jobs while the node does not answer within the timeout, in seconds.
  no_answer = "allow",
  timeout = 1,
  -- Logins whose jobs the node is never asked about.
  exempt = { "root" },
  -- With true, a refusal is only logged, and shown to the user as a warning.
  warn_only = false,
}
