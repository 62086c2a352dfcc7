"""The routes for the first login, a new patient, and the guide."""

from django.urls import path

from portal.welcome import first_pages, guide

urlpatterns = [
    path("welcome/patient/", first_pages.patient, name="welcome-patient"),
    path("welcome/<str:secret>", first_pages.first, name="welcome"),
    path("patient/<int:patient_id>/guide/", guide.resume, name="guide"),
    *(
        path(f"patient/<int:patient_id>/guide/{name}/", guide.step, {"step": name}, f"guide-{name}")
        for name in guide.TITLES
    ),
]
