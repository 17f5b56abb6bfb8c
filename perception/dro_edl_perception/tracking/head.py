"""placeholder"""
import math, cmath
import numpy as np
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking import imm

def beliefs(tracks, scan):
    for t in tracks:
        b=t.box; mean,cov=imm.mixture(b.state, b.state.weights*np.array([not t.moves,t.moves,t.moves])+1e-12)
        s=np.sqrt(cov[:,:2,:2].sum(axis=(1,2))/4+0.08**2)
        c=b.origin+complex(*mean[:,:2].mean(axis=1))*b.direction
        f=np.sqrt(cov[:,(0,1),(0,1)]+0.06**2)
        t.belief=Estimate(x=c.real,y=c.imag,heading=b.angle,axis_angle=b.angle,half_length=b.size[0]/2,half_width=b.size[1]/2,lam=(20.,20.),alpha=(10.,10.),beta=tuple(s**2*9/1.05),
          speed=mean[0,2]*t.moves,sideways_speed=mean[1,2]*t.moves,velocity_std=tuple(np.sqrt(cov[:,2,2])*t.moves*0.5),face_std=tuple(f[:,::-1].ravel()))
