# One follower's verdict and controller. The law is u = K (x - Pi v) + Gamma v plus the optional
# terms that docs/method.md defines.
string follower
string made_for   # a digest of the leader, outputs and period
string verdict    # exact, certified, estimated or refused; empty while an experiment has the plant
string reason
string[] advice
string details    # JSON: the fit and the certificate

Matrix k
Matrix pi
Matrix gamma
Matrix kw
float64[] u0
Matrix[] memory   # empty, or K, Pi, A, Be, Bu, Bw; format 2 adds Bz, start and maybe pauses
