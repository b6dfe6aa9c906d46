-- These are the settings of job_submit.lua. Put both files beside slurm.conf. This file is read again for each job.
return {
  -- Use an IP address rather than a host name if you can, because the timeout does not cover a DNS lookup.
  url = "http://127.0.0.1:7401",
  -- For https, name the CA of the node's certificate.
  -- ca_file = "/etc/slurm/troth-ca.pem",
  -- This file holds the output of "troth token scheduler LABEL". Only Slurm's user should be able to read it.
  token_file = "troth.token",

  -- Whether to "allow" or "deny" a job from a login that the node does not know.
  unknown_user = "allow",
  -- Whether to "allow" or "deny" jobs while the node does not answer within the timeout, which is in seconds.
  no_answer = "allow",
  timeout = 1,
  -- The node is never asked about the jobs of these logins.
  exempt = { "root" },
  -- If this is true, no job is refused. A refusal is only logged, and shown to the user as a warning.
  warn_only = false,
}
